import compileall
import gc
import os
import shutil
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test processes already fill the cores
# glibc otherwise hands large arrays back to the kernel, and the workers fault their pages in again each time.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 << 20))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(256 << 20))

import pytest
from hypothesis import settings

import acquire
from analysis.diagnostics import Diagnostic
from tests.released import PACKAGES

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "follows(*codes): provokes these diagnostics, and follows their remedies")
    # Where Python is told to write no bytecode, each command that a test starts would compile the source anew.
    if not hasattr(config, "workerinput"):
        for package in PACKAGES:
            compileall.compile_dir(config.rootpath / package, quiet=2)


def pytest_collection_finish():
    """The garbage collector spent 7 % of the run on imported modules and collected tests, which all stay alive."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_xdist_auto_num_workers():
    """One more than the cores, as many tests wait for the disk, a socket or a browser."""
    return (os.cpu_count() or 1) + 1


@pytest.fixture(autouse=True)
def provokes_what_it_follows(request):
    """A test with the mark `follows` must make those diagnostics; one with a parameter `code`, only that one."""
    if not (mark := request.node.get_closest_marker("follows")):
        yield
        return
    case = getattr(request.node, "callspec", None)
    awaited = set(mark.args) & {case.params["code"]} if case and "code" in case.params else set(mark.args)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Diagnostic, "__init__", lambda made, *_, **__: awaited.discard(made.code), raising=False)
        yield
    assert not awaited, "the test did not provoke these"


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("SOUNDER_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the third-party sample files are absent; SOUNDER_TEST_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo campaign's recording. Tests must not change it."""
    return acquire.run("demo", tmp_path_factory.mktemp("demo") / "demo.db", simulate=True)


@pytest.fixture(scope="session")
def browser():
    executable = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if executable is None:
        pytest.skip("no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        chromium = playwright.chromium.launch(executable_path=executable, args=quiet)
        yield chromium
        chromium.close()
