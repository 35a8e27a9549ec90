"""A covering array: few rows, in which every pair of values that can meet does."""

import itertools
import random

_TRIES_FOR_A_ROW = 4


def pairs_in(row):
    return set(itertools.combinations(sorted(row.items(), key=lambda item: item[0]), 2))


def covering_rows(levels, is_valid, enablers):
    """Return the rows, and an invalid row for each pair that no valid one can hold.

    `levels` lists the values of each factor. The first values together must be valid, and are
    preferred where it makes no difference. `enablers` are the factors that others may need. Rows
    are filled greedily, as in Cohen and others, "The AETG system", IEEE Transactions on Software
    Engineering, 1997.
    """
    usual = {name: values[0] for name, values in levels.items()}
    helps = [(name, value) for name in enablers if name in levels for value in levels[name][1:]]
    seeds = {}
    impossible = []
    for first, second in itertools.combinations(sorted(levels), 2):
        for values in itertools.product(levels[first], levels[second]):
            pair = (first, values[0]), (second, values[1])
            if row := _valid_row_with(dict(pair), usual, helps, is_valid):
                seeds[pair] = row
            else:
                impossible.append(usual | dict(pair))
    chance = random.Random(0)
    rows = []
    while seeds:
        pair, seed = max(seeds.items(), key=lambda item: _changes(item[1], usual))
        tries = (
            _filled(seed, dict(pair), seeds, levels, is_valid, chance)
            for _ in range(_TRIES_FOR_A_ROW)
        )
        rows.append(max(tries, key=lambda row: len(pairs_in(row) & seeds.keys())))
        for covered in pairs_in(rows[-1]):
            seeds.pop(covered, None)
    return rows, impossible


def _changes(row, usual):
    return sum(row[name] != usual[name] for name in row)


def _valid_row_with(pair, usual, helps, is_valid):
    """Change up to three other factors, if the pair needs that."""
    for count in range(4):
        for changes in itertools.combinations(helps, count):
            if is_valid(row := usual | dict(changes) | pair):
                return row
    return None


def _filled(seed, kept, uncovered, levels, is_valid, chance):
    row = dict(seed)

    def gain(name, value):
        item = name, value
        pairs = (
            (item, other) if name < other[0] else (other, item)
            for other in row.items()
            if other[0] != name
        )
        return sum(pair in uncovered for pair in pairs)

    for name in 2 * chance.sample(list(levels), len(levels)):
        if name not in kept:
            allowed = [value for value in levels[name] if is_valid(row | {name: value})]
            row[name] = max(allowed, key=lambda value: gain(name, value))
    return row
