"""J1939 through python-can."""

import importlib
import sys

# Where asammdf is installed, python-can loads it, and with it pandas: 65 MiB for a log format that we
# do not read. A None in sys.modules makes it look absent for the length of this import.
if "asammdf" not in sys.modules:
    sys.modules["asammdf"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("can")
    finally:
        del sys.modules["asammdf"]
