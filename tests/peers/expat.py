"""Says of each line of a file whether expat reads it, with each separator that callers choose.

Usage: expat.py FILE. It prints one line, with a 1 or a 0 for each line of FILE.
"""

import sys
from xml.parsers import expat


def is_read(document: bytes) -> bool:
    for separator in "} \n|":
        try:
            expat.ParserCreate(namespace_separator=separator).Parse(document, True)
        except expat.ExpatError:
            return False
    return True


with open(sys.argv[1], "rb") as documents:
    print("".join(str(int(is_read(line))) for line in documents))
