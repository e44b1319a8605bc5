"""Damaged text tables. `python tests/helpers/damage.py SECONDS [SEED]` fuzzes the reader in 2 GB."""

import random
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

from pversus import InputError
from pversus.inputs.catalogues.columns import select
from pversus.inputs.catalogues.reader import Reader
from pversus.inputs.formats.text import open_text

TABLES = [
    ("x,y,z\nkpc/h,kpc/h,kpc/h\n", "{},{},{}"),
    ("#R\nRAJ2000\tDEJ2000\tz\tredshift\ndeg\tdeg\t \t\n---\t---\t---\t--\n", "{}\t{}\t17\t{}"),
    ("#ID X Y Z A[x] A[x](500c)\n#a = 1.0\n#Om = 0.3\n#Box size: 200.0 Mpc/h\n", "7 {} {} {} .1 .2"),
    ("#scale(0) x(1) y(2) z(3)\n#Full box size = 200.0 Mpc/h\n2\n#tree 1\n", "1.0 {} {} {}"),
    ("#ID(1)\thostHalo(2)\tXc(3)\tYc(4)\tZc(5)\t\n", "1\t-1\t{}\t{}\t{}"),
    ("#    1) group ID\n# 2- 4) final position (Mpc/h)\n", "5 {} {} {}"),
    ("# %ECSV 1.0\n# - {name: x, unit: kpc}\nx y z\n", "{} {} {}"),
    ('Title;;\n"x [Mpc]";"y";"z"\n', '"{}";{};{};'),
    ("", "{} {} {}"),
]
PIECES = [
    *'\n\r\t ,;|"#.-+e0D[]()=:/\x00\x0c\x1c\x85\u2028\ufeff²٣',
    "nan",
    "1e999",
    "x ",
    "col2 ",
    "#N/A",
    "h ",
]
COLUMNS = [[], [], ["X", "Y", "Z"], ["ra=col1:rad", "dec=col2", "cz=col3"]]


def damaged(generator):
    """The bytes of a file, and the columns to ask for."""
    head, row = generator.choice(TABLES)
    rows = (
        row.format(*(round(generator.uniform(0, 9), 3) for _ in "xyz"))
        for _ in range(generator.randrange(12))
    )
    text = head + "\n".join(rows)
    for _ in range(generator.randrange(5)):
        at = generator.randint(0, generator.choice([len(head), len(text)]))
        copied = text[generator.randint(0, len(text)) :][: generator.randrange(20)]
        piece = generator.choice(["", copied, generator.choice(PIECES), generator.choice(PIECES)])
        repeats = generator.choices([1, 3, 300, 30_000], [150, 40, 9, 1])[0]
        text = text[:at] + piece * repeats + text[at + generator.randrange(4) :]
    data = text.encode(generator.choice(["utf-8"] * 6 + ["utf-16", "utf-32", "latin-1"]), "replace")
    return data[: generator.choice([None, None, None, generator.randint(0, len(data))])], generator.choice(
        COLUMNS
    )


def read_or_refuse(path, case):
    """Whether it was read, with as many rows as were promised."""
    path.write_bytes(case[0])
    try:
        source = open_text(str(path))
        reader = Reader.of(source, select(source, case[1], None, "data", True), None)
        assert sum(len(chunk.positions) for chunk in reader.chunks(0, source.rows)) == source.rows
    except InputError:
        return False
    return True


def fuzz(seconds, seed=0):
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    end, outcomes, failures = time.monotonic() + seconds, [], 0
    with tempfile.TemporaryDirectory() as folder:
        while time.monotonic() < end:
            signal.setitimer(signal.ITIMER_VIRTUAL, 10)  # processor seconds that count as a hang
            try:
                outcomes.append(read_or_refuse(Path(folder, "t.txt"), damaged(random.Random(seed))))
            except (Exception, KeyboardInterrupt) as error:
                failures += 1
                print(f"seed {seed}: {error!r:.200}", flush=True)
            seed += 1
    print(f"{sum(outcomes):,} read, {outcomes.count(False):,} refused, {failures} failures", end="")
    print(f" in {time.process_time():.0f} processor seconds")
    return failures


if __name__ == "__main__":
    sys.exit(bool(fuzz(*map(int, sys.argv[1:]))))
