"""The blocks of features of the river forecaster. A block in any file here enters new fits by itself."""

import importlib
import pkgutil

# A model shows the river's own past first.
for _module in sorted(pkgutil.iter_modules(__path__), key=lambda module: module.name not in ("history", "recessions")):
    importlib.import_module(f"{__name__}.{_module.name}")
