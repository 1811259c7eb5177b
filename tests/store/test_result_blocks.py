import itertools
from collections import Counter

import numpy as np

from mcstudy.store.result_blocks import MessageCounts, add_messages


def test_the_named_messages_and_their_counts_do_not_depend_on_how_parts_were_cut():
    rng = np.random.default_rng(0)
    texts = [f"ValueError: {number}" for number in rng.integers(30, size=300)]
    earliest = list(dict.fromkeys(texts))[:11]
    expected = {text: (Counter(texts)[text], texts.index(text)) for text in earliest[:10]}
    others = 300 - sum(times for times, _ in expected.values())
    expected["ValueError: (other messages)"] = others, texts.index(earliest[10])
    for _ in range(20):
        parts = []
        for start, stop in itertools.pairwise([0, *sorted(rng.integers(300, size=6)), 300]):
            parts.append({})
            for replication in range(start, stop):
                add_messages(parts[-1], {texts[replication]: (1, replication)})
        rng.shuffle(parts)
        counts = MessageCounts()
        for part in parts:
            counts.add(0, part)
        assert counts.inexact
        counts.restart()
        for part in parts:
            counts.add(0, part)
        assert counts.by_case[0] == expected
