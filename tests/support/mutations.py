"""Damage a file as disks, editors and other programs do. Each function takes a `random.Random`."""

import io
import json
import re
import zipfile

import h5py
import numpy as np

_WORDS = [
    *(b"", b" ", b"\t", b",", b";", b'"', b"'", b"\n", b"\r", b"\r\n", b"\x00", b"#", b"%", b"="),
    *(b"{", b"}", b"{}", b"\xef\xbb\xbf", b"\xff\xfe", b"\xe2\x80\xa8", b"\x1b[2J", b"\xc2\xb2"),
    *(b"0", b"-1", b"1", b"0.5", b"1,5", b"1e308", b"1e999", b"1e-320", b"nan", b"-inf", b"NA"),
    *(b"2147483648", b"99999999", b"9" * 30, b"0x10", b"1_0", b"\xd9\xa3", b"x" * 300),
]
_JSON_VALUES = [None, True, 0, -1, 2, 10**12, 0.5, -1e308, float("nan"), "", "x", [], [0], {}]


def mutated_bytes(data, random):
    for _ in range(random.choice([1, 1, 2, 4])):
        data = random.choice(_BYTE_MUTATIONS)(data, random) if data else data
    return data


def _flip_a_bit(data, random):
    at = random.randrange(len(data))
    return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]


def _cut_short(data, random):
    return data[: random.randrange(len(data))]


def _splice_a_word(data, random):
    at = random.randrange(len(data))
    return data[:at] + random.choice(_WORDS) + data[at + random.choice([0, 0, 1, 8]) :]


def _replace_a_word(data, random):
    words = list(re.finditer(rb"[\w.+-]+", data[:2000]))
    if not words:
        return data
    word = random.choice(words)
    other = random.choice([random.choice(_WORDS), random.choice(words)[0]])
    return data[: word.start()] + other + data[word.end() :]


def _move_a_line(data, random):
    lines = data.splitlines(keepends=True)
    line = lines.pop(random.randrange(len(lines)))
    for _ in range(random.randrange(3)):
        lines.insert(random.randint(0, len(lines)), line)
    return b"".join(lines)


_BYTE_MUTATIONS = [_flip_a_bit, _cut_short, _splice_a_word, _move_a_line, *[_replace_a_word] * 3]


def mutated_json(text, random):
    """Still JSON, with one value changed or gone."""
    whole = json.loads(text)
    container, key = random.choice(list(_places(whole)))
    if random.random() < 0.3:
        del container[key]
    else:
        container[key] = random.choice(_JSON_VALUES)
    return json.dumps(whole)


def _places(node):
    keys = node if isinstance(node, dict) else range(len(node))[:2]
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def mutated_array(array, random):
    """With another shape or type, or one odd entry."""
    array = np.array(array)
    if array.size and array.dtype.kind in "if" and random.random() < 0.6:
        odd = [0, -1, 2**31 - 1] + ([np.nan, np.inf, 1e30] if array.dtype.kind == "f" else [])
        array.flat[random.randrange(array.size)] = random.choice(odd)
        return array
    line = np.atleast_1d(array)
    others = [line[:0], line[:-1], line[..., :-1], np.concatenate([line, line]), line.T, line[None]]
    if array.dtype.kind in "if":
        others += [array.astype(kind) for kind in ("f4", "f8", "i8", "S4")]
    return random.choice(others)


def mutated_npy(data, random):
    array = np.load(io.BytesIO(data))
    is_json = array.dtype.kind == "U" and not array.ndim
    array = mutated_json(str(array), random) if is_json else mutated_array(array, random)
    np.save(stored := io.BytesIO(), array)
    return stored.getvalue()


def mutated_npz(data, random):
    """One member is changed or gone, and the checksums are right."""
    stored = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stored, "w") as new:
        names = old.namelist()
        chosen = random.choice([names[0], random.choice(names), random.choice(names)])
        for name in names:
            if name != chosen:
                new.writestr(name, old.read(name))
            elif random.random() < 0.9:
                new.writestr(name, mutated_npy(old.read(name), random))
    return stored.getvalue()


def mutated_hdf5(data, random):
    """One dataset is changed or gone. The bytes of HDF5 itself are its library's to parse."""
    stored = io.BytesIO(data)
    with h5py.File(stored, "r+") as file:
        names = []
        file.visit(names.append)
        datasets = [name for name in names if isinstance(file[name], h5py.Dataset)]
        name = random.choice(["report", random.choice(datasets)])
        old = file[name][()]
        del file[name]
        if name == "report":
            file[name] = mutated_json(old, random)
        elif random.random() < 0.9:
            file[name] = mutated_array(old, random)
    return stored.getvalue()


def mutated(name, data, random):
    """The file's bytes are damaged, or for a container mostly what it holds."""
    ending = name.rpartition(".")[2]
    if ending == "h5":
        return mutated_hdf5(data, random)
    if random.random() < 0.8:
        if ending == "json":
            return mutated_json(data, random).encode()
        if ending == "npy":
            return mutated_npy(data, random)
        if ending in ("npz", "checkpoint"):
            return mutated_npz(data, random)
    return mutated_bytes(data, random)
