"""A progress bar for work that takes more than a moment."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import dask

from hydroqr._core.messages import counted

SETTING = "hydroqr.progress"
"""In dask's configuration: true, false, or unset for a bar in notebooks alone."""
DELAY_SECONDS = 1.0


@contextmanager
def progress(verb: str, n_cases: int) -> Iterator[Callable[[float], Any]]:
    """Yields a function that takes the number of cases just done, which may be a fraction."""
    if not dask.config.get(SETTING, _in_notebook()):
        yield lambda cases: None
        return
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm

    layout = f"{{percentage:3.0f}}% of {counted(n_cases, 'gauge')} {verb} |{{bar}}| {{elapsed}}<{{remaining}}"
    with tqdm(total=n_cases, bar_format=layout, delay=DELAY_SECONDS, smoothing=0.05) as bar:
        yield lambda cases: bar.update(min(cases, n_cases - bar.n))


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
