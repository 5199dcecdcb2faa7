"""SIGKILL a run at 200 random moments, and resume each time from a copy of the single file."""

from common import finish, raw, scratch, verdict

# isort: split
import multiprocessing
import random
import shutil
import time

import acquire

KILLS = 200


def measure(path, committed):
    def note(news):
        committed.value = getattr(news, "done", committed.value)

    acquire.run("room-iii", path, simulate=True, seed=7, resume=True, listeners=[note])


with scratch() as folder:
    expected = raw(acquire.run("room-iii", folder / "unbroken.db", simulate=True, seed=7))
    context, chance = multiprocessing.get_context("fork"), random.Random(0)
    committed, path, lost, in_mid_write, torn = context.RawValue("i", 0), folder / "0.db", 0, 0, 0
    for kill in range(1, KILLS + 1):
        before, process = committed.value, context.Process(target=measure, args=(path, committed))
        process.start()
        if kill % 10:  # the others strike while the run starts up
            deadline = time.monotonic() + 60
            while committed.value == before and time.monotonic() < deadline:
                time.sleep(0.001)
        time.sleep(chance.uniform(0, 0.03 if kill % 10 else 0.5))
        assert process.is_alive(), "the run ended before its kill"
        process.kill()
        process.join()
        in_mid_write += path.with_name(f"{path.name}-journal").exists()
        path = shutil.move(shutil.copy(path, folder / "copy"), folder / f"{kill}.db")
        (folder / f"{kill - 1}.db").unlink()
        recording = acquire.Recording(path)
        torn += recording.log.salvaged is not None
        lost += len(recording.positions) < committed.value or not raw(recording).items() <= expected.items()
    same = raw(acquire.run("room-iii", path, simulate=True, resume=True)) == expected
print(f"       {in_mid_write} kills struck inside a transaction, and {torn} between two of its pages")
finish(
    verdict(f"{lost} of {KILLS} copies lost or changed a position", not lost),
    verdict("the end result is bit-identical", same),
)
