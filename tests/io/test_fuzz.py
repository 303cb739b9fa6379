"""Mangled text, GSLIB and Surfer files give samples or an `InputError`, and nothing else."""

import random
import warnings

import numpy as np
import pytest

import robvario as rv
from tests.io import test_reading, test_surfer

SOUND_FILES = {
    "text": [text for name, text in test_reading.FORMS.items() if "gslib" not in name]
    + [b"id,date,x,y,zinc\n07,2021-03-04,1,2,<0.5\n08,2021-03-15,3,4,#DIV/0!\n09,,5,7,8\n"],
    "gslib": [text for name, text in test_reading.FORMS.items() if "gslib" in name],
    "surfer": [text for text in test_surfer.FORMS.values() if b"DSAA" in text],
}
PIECES = [
    *(bytes([byte]) for byte in b",;|\t \"'\r\n#.-+<0123eDx(\0\x1a\x0c\x85\xff"),
    *b"nan inf -inf 1e999 1e-999 1e200 -999 NA #REF! Total DSAA lat lon z date 01/02/2024".split(),
    *(text.encode() for text in ("\ufeff", "\xa0", "\u2028", "²", "٣", "# ", "\r\n", "\n\n")),
    b"9" * 400,
]


def mangled(content, rng):
    for _ in range(rng.randint(1, 4)):
        lines = content.splitlines(keepends=True) or [b""]
        start = rng.randint(0, len(content))
        match rng.randrange(8):
            case 0:
                content = content[:start]
            case 1:
                lines.insert(rng.randint(0, len(lines)), rng.choice(lines))
                content = b"".join(lines)
            case 2:
                del lines[rng.randrange(len(lines))]
                content = b"".join(lines)
            case 3:
                content = content.replace(content[start : start + 1] or b",", rng.choice(PIECES))
            case _:
                inserted = b"".join(rng.choices(PIECES, k=rng.randint(0, 2)))
                content = content[:start] + inserted + content[start + rng.randint(0, 4) :]
    return content


def is_read(kind, seed, path):
    """Whether the file for this seed gives samples. It fails unless they are sound."""
    rng = random.Random(seed)
    path.write_bytes(mangled(rng.choice(SOUND_FILES[kind]), rng))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", rv.DataWarning)
        try:
            samples = rv.read(path)
        except rv.InputError:
            return False
    assert np.isfinite(samples.values).all()
    assert np.isfinite(samples.coords).all()
    assert kind == "surfer" or len(samples.lines) == samples.n_rows
    return True


@pytest.mark.parametrize("kind", SOUND_FILES)
@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 2000), marks=pytest.mark.statistical)], ids=str
)
def test_a_mangled_file_gives_samples_or_an_input_error(kind, seeds, tmp_path):
    outcomes = {is_read(kind, seed, tmp_path / f"seed {seed}") for seed in seeds}
    assert outcomes == {True, False}
