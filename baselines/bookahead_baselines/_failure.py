"""What went wrong in a piece of work, told so that users find the place in their own code."""

import os
import re
import traceback
from pathlib import Path
from typing import NamedTuple

import bookahead_gym

# The folders of this project and of Python itself. Installed packages are known by their path.
_NOT_THE_USERS = [Path(file).parent for file in (__file__, bookahead_gym.__file__, os.__file__)]
_INSTALLED = re.compile(r"<frozen |[/\\](site|dist)-packages[/\\]")
_MOST_FRAMES = 4


class Failure(NamedTuple):
    """A message of one line, and the whole traceback if there is one."""

    message: str
    traceback: str = ""

    @classmethod
    def from_error(cls, error: BaseException) -> "Failure":
        """Return an error's failure, whose message ends with the lines of the user's own code."""
        places = [
            f"{frame.filename}, line {frame.lineno}, in {frame.name}"
            for frame in traceback.extract_tb(error.__traceback__)
            if not any(map(Path(frame.filename).is_relative_to, _NOT_THE_USERS))
            and not _INSTALLED.search(frame.filename)
        ]
        where = f" ({'; '.join(places[-_MOST_FRAMES:])})" if places else ""
        whole = "".join(traceback.format_exception(error))
        return cls(f"{type(error).__name__}: {error}{where}", whole)
