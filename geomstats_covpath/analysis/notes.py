"""Turn the library's warnings into notes for someone who has only the flags."""

import contextlib
import re
import warnings
from collections.abc import Iterator

# Cures that need Python, and what stands in for them at the shell.
_CURES = {
    r" (Use|Fit the model with) a larger penalty.*| Pass spans .*": "",
    r"(, or|\. Otherwise) raise max_iter": "",
    r"Use shrinkage, rank reduction or loss=.*": "Use --shrinkage or --rank.",
    r".*Glyph .* missing from.*": "The figures' font lacks some characters of the "
    "channel names.",
}


@contextlib.contextmanager
def noting(notes: list[str], prefix: str = "") -> Iterator[None]:
    """Add the warnings of a block to `notes`, each once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)
        yield
    notes += dict.fromkeys(prefix + _reworded(str(each.message)) for each in caught)


def _reworded(message: str) -> str:
    for pattern, replacement in _CURES.items():
        message = re.sub(pattern, replacement, message)
    return message
