"""How the files of a run show that fracfem wrote them. No others are replaced or removed."""

from pathlib import Path

PICTURE_SOFTWARE = "fracfem"
SUMMARY_FORMAT = "fracfem summary"
HISTORY_START = "t,step,tau,norm,"

_MARKS = {
    ".png": f"tEXtSoftware\0{PICTURE_SOFTWARE}",
    ".json": f'"format": "{SUMMARY_FORMAT}"',
    ".csv": HISTORY_START,
}


def is_ours(path: Path) -> bool:
    """An empty file counts: a power cut can leave one, and it has nothing to lose."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(128)
    return not head or _MARKS[path.suffix].encode() in head
