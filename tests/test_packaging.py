import os
import shutil
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

from processes import flags
from reference import ROOT


def test_the_wheel_holds_everything_and_trains_from_any_folder():
    shutil.copytree(ROOT / "toric_dist", "source/toric_dist", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    shipped = {path.relative_to("source").as_posix() for path in Path("source").glob("*/**/*.*")}
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "source"], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(Path("source/dist").glob("*.whl"))) as wheel:
        assert shipped <= set(wheel.namelist())
        wheel.extractall("site")
    for kernel in ROOT.glob("toric_dist/**/*.nb[ic]"):  # which spares half a minute of compiling
        copy = Path("site", kernel.relative_to(ROOT))
        copy.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            shutil.copy(kernel, copy)

    script = "import toric_dist.support.presets as p, toric_dist.__main__ as m; print(p.FOLDER); m.main()"
    command = [sys.executable, "-c", script, "train", "--serial", *flags(updates=2, precision="fp32")]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": "site"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(Path("site/toric_dist/configs").absolute()))
