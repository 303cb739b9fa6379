"""A damaged or unwritable kernel cache costs a compilation, and old files do not pile up."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from robvario._runtime import kernel_cache

COMPILED = (7, True)
CACHED = (7, False)


@pytest.fixture(autouse=True)
def _one_kernel(toy):
    toy.write("main", "@kernel()\ndef run(): return 7")


DAMAGE = {
    "empty": lambda content: b"",
    "cut in the checksum": lambda content: content[:10],
    "cut in half": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "garbage": lambda content: content[::-1],
    "one bit": lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:],
    "machine code": lambda content: content[:300] + b"\xcc" * 600 + content[900:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_mended(damage, toy):
    toy.run()
    (path,) = toy.cache.iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [toy.run(), toy.run()] == [COMPILED, CACHED]


def test_a_file_that_can_be_neither_read_nor_replaced_is_passed_over(toy):
    toy.run()
    (path,) = toy.cache.iterdir()
    path.unlink()
    path.mkdir()
    assert [toy.run(), toy.run()] == [COMPILED, CACHED]


def test_a_folder_that_vanishes_is_made_again(toy):
    toy.run()
    main = toy.load()
    shutil.rmtree(toy.cache)
    assert main.run() == 7
    assert toy.run() == CACHED


def fail_to_write(monkeypatch, code, folder):
    """Permissions do not stop root, so the fault is made up. It leaves a part of the file."""
    write_bytes = Path.write_bytes

    def write_or_fail(path, content):
        if not path.is_relative_to(folder):
            return write_bytes(path, content)
        write_bytes(path, content[:100])
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", write_or_fail)


def test_a_read_only_package_uses_its_own_files_and_then_the_users_folder(toy, monkeypatch):
    toy.run()
    fail_to_write(monkeypatch, errno.EROFS, toy.folder)
    assert toy.run() == CACHED
    toy.write("main", "@kernel()\ndef run(): return 8")
    assert [toy.run(), toy.run()] == [(8, True), (8, False)]
    assert not kernel_cache.write_errors


def test_a_full_disk_costs_a_compilation_and_keeps_no_part_of_a_file(toy, tmp_path, monkeypatch):
    fail_to_write(monkeypatch, errno.ENOSPC, tmp_path)
    assert [toy.run(), toy.run()] == [COMPILED, COMPILED]
    assert not list(tmp_path.rglob("*.kernel*"))
    assert kernel_cache.write_errors[0].errno == errno.ENOSPC


def test_a_new_version_of_a_kernel_takes_the_place_of_the_old(toy):
    toy.run()
    toy.write("main", "\n\n@kernel()\ndef run(): return 8")
    toy.run()
    assert len(list(toy.cache.iterdir())) == 1


def test_files_that_nothing_will_read_are_removed_and_no_others(toy):
    obsolete = [
        "main.renamed.0123456789abcdef.kernel",
        "removed.run.0123456789abcdef.kernel",
        "main.run_e3b0c442-54.py311.nbi",
        "main.run_e3b0c442-54.py311.1.nbc",
        "0123456789abcdef.kernel-draft",
    ]
    kept = ["main.cpython-311.pyc", "other.f.0123456789abcdef.kernel", "notes.txt"]
    being_written = "fedcba9876543210.kernel-draft"
    toy.write("other", "")
    toy.cache.mkdir()
    for name in obsolete + kept:
        (toy.cache / name).touch()
        os.utime(toy.cache / name, (0, 0))
    (toy.cache / being_written).touch()
    toy.run()
    names = {path.name for path in toy.cache.iterdir() if not path.match("main.run.*.kernel")}
    assert names == {*kept, being_written}


def test_only_the_newest_variants_of_a_kernel_are_kept(toy):
    toy.cache.mkdir()
    variants = [toy.cache / f"main.run.{age:016x}.kernel" for age in range(100)]
    for age, path in enumerate(variants):
        path.touch()
        os.utime(path, (0, 1000 - age))
    toy.run()
    assert [path.exists() for path in variants] == [True] * 63 + [False] * 37
    assert toy.run() == CACHED
