import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from reference import ROOT

from toric_dist.support.compiled import called, stage

IMPORT = "from toric_dist.support.compiled import kernel\n"


def answer(prefix=""):
    script = f"{prefix}\nfrom toric_dist.outer import outer\nprint(outer(), sum(outer.stats.cache_hits.values()))"
    return subprocess.run([sys.executable, "-Bc", script], capture_output=True, text=True, check=True).stdout.split()


def test_the_cache_follows_kernels_in_other_files_and_survives_a_full_disk_and_damage():
    shutil.copytree(ROOT / "toric_dist/support", "toric_dist/support", ignore=shutil.ignore_patterns("__pycache__"))
    Path("toric_dist/__init__.py").touch()
    Path("toric_dist/outer.py").write_text(
        f"{IMPORT}from toric_dist.called import called\n@kernel\ndef outer(): return called()"
    )
    Path("toric_dist/called.py").write_text(f"{IMPORT}@kernel\ndef called(): return 1")
    # The disk has room for an index, and not for the code that it would name.
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    assert answer(full_disk) == ["1", "0"]
    assert not list(Path().rglob("*.nbi"))
    assert [answer(), answer()] == [["1", "0"], ["1", "1"]]
    Path("toric_dist/called.py").write_text(f"{IMPORT}@kernel\ndef called(): return 2")
    assert [answer(full_disk), answer()] == [["2", "0"], ["2", "0"]]

    # An upgrade between the import and the first call must not file the old code under the new source.
    Path("toric_dist/called.py").write_text(f"{IMPORT}@kernel\ndef called(): return 3")
    upgrade = f"{IMPORT}@kernel\ndef called(): return 4"
    assert answer(f"import toric_dist.outer; open('toric_dist/called.py', 'w').write({upgrade!r})") == ["3", "0"]
    assert answer() == ["4", "0"]
    for index in Path().rglob("*.nbi"):
        os.truncate(index, 30)
    assert answer() == ["4", "0"]


def test_a_read_only_installation_uses_its_kernels_and_another_numba_does_without():
    shutil.copytree(ROOT / "toric_dist/support", "toric_dist/support", ignore=shutil.ignore_patterns("__pycache__"))
    Path("toric_dist/__init__.py").touch()
    Path("toric_dist/outer.py").write_text(f"{IMPORT}@kernel\ndef outer(): return 1")
    # Permissions do not bind root, so these fail the trial by which numba finds a folder to write to.
    read_only = "import tempfile; tempfile.TemporaryFile = lambda dir: open({})"
    nowhere, only_at_home = (read_only.format(path) for path in ("''", "'' if '__pycache__' in dir else 'trial', 'w'"))
    only_at_home += "; import os; os.environ['XDG_CACHE_HOME'] = 'home'"
    assert [answer(), answer(nowhere), answer(only_at_home)] == [["1", "0"], ["1", "1"], ["1", "1"]]
    assert answer("import numba.core.caching; del numba.core.caching.InTreeCacheLocator") == ["1", "0"]


def test_a_part_of_a_kernel_gets_no_machine_code_of_its_own():
    @called
    def part(values):
        return values[0] + 1

    @stage
    def whole(values):
        return part(values) * 2

    assert whole(np.array([20])) == 42
    [compiled] = part.overloads.values()
    assert compiled.fndesc.mangled_name not in compiled.library.get_asm_str()
