"""Keep pickles loadable whose classes now live in another module."""

import importlib
import sys

# A pickle names the module of each class in it. Never remove a row.
_MOVED = {
    "geometry.backends": "geometry._boundary.backends",
    "geometry.traced_path": "geometry._boundary.traced_path",
    "learning.checks": "learning._estimators.checks",
    "learning.coordinates": "learning._curves.coordinates",
    "learning.recording": "learning._series.recording",
    "learning.window_layout": "learning._series.window_layout",
}


def keep_released_paths() -> None:
    """Let each module above be imported under its released name too."""
    for old, new in _MOVED.items():
        module = importlib.import_module(f"{__package__}.{new}")
        sys.modules[f"{__package__}.{old}"] = module
