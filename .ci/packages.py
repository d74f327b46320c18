"""Checks the sdist and the wheel in a folder against this checkout."""

import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def files(root: Path, *folders: str) -> set[str]:
    paths = (path for folder in folders for path in (root / folder).rglob("*") if path.is_file())
    return {path.relative_to(root).as_posix() for path in paths if "__pycache__" not in path.parts}


def check(dist: Path) -> None:
    with zipfile.ZipFile(next(dist.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    if wrong := packed ^ (files(ROOT, "nashmarket") | {"nashmarket/py.typed"}):
        sys.exit(f"The wheel and the package differ in {sorted(wrong)}.")
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(next(dist.glob("*.tar.gz"))) as sdist:
        sdist.extractall(scratch, filter="data")
        (root,), needed = Path(scratch).iterdir(), ("tests", "benchmarks", "docs", "examples")
        if missing := files(ROOT, *needed) - files(root, *needed):
            sys.exit(f"The sdist lacks {sorted(missing)}.")
        # Every test is collected, and a few that read other files are run.
        quick = "test_layout.py or test_links_lead_to_files or test_saved.py"
        subprocess.run([sys.executable, "-m", "pytest", "-q", "-k", quick], cwd=root, check=True)


if __name__ == "__main__":
    check(Path(sys.argv[1]))
