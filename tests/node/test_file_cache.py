import os
import shutil
import subprocess

import pytest

from bci_rt.node.file_cache import release

MB = 1024**2


@pytest.mark.skipif(not shutil.which("fincore"), reason="needs util-linux's fincore")
def test_the_older_part_of_a_file_leaves_memory_and_its_end_stays(tmp_path):
    kind = subprocess.check_output(["stat", "--file-system", "--format=%T", tmp_path], text=True)
    if kind.strip() == "tmpfs":
        pytest.skip("the temporary folder is itself in memory")
    content = os.urandom(16 * MB)
    with (path := tmp_path / "growing").open("wb") as file:
        file.write(content)
        os.fsync(file.fileno())

    def cached_bytes():
        return int(subprocess.check_output(["fincore", "--bytes", "--noheadings", "--output=RES", path]))

    release(path, 16 * MB)
    assert cached_bytes() > 8 * MB
    release(path, 4 * MB)
    assert 0 < cached_bytes() <= 6 * MB
    assert path.read_bytes() == content
