"""Plots and the HTML report. Importing any module here imports matplotlib, so the accessor does it on demand."""
