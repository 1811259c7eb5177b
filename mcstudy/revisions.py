"""How a built-in's revision is written in a stored study."""

# Release 1.0 identified each built-in by a digest of its source. Those digests stand for revision 1, so
# that its studies keep their ids. This table never changes.
_FIRST_RELEASE = {
    "binormal": "8f99e788c59756ba",
    "gamma_pair": "de6d5c12e227c181",
    "multinormal": "7102a97a54e5e16f",
    "queue": "8b1bc89dd5f490df",
    "semi_markov": "87c664cded24bdf4",
    "series": "b0abc814470a6546",
    "time_shared": "3d8e000d6b33426d",
    "batch_means": "7d7ddf0bf44751cb",
    "bootstrap": "75be42cebe81031e",
    "bowker": "184a56542f70c53b",
    "decimation": "40ea34eeedcb9833",
    "homogeneity": "1e910d4d8320bda4",
    "hotelling": "4523a42757318ebd",
    "inspection": "e868c28edfe46bd8",
    "kleijnen": "5192643d10ddcf4b",
    "ks": "fd30dc9f73356ad4",
    "paired_t": "cf9dfd55b2441c68",
    "permutation": "72481aa6a7c04595",
    "rank": "283ad93f8838e462",
    "stuart": "f9886d56947a1e01",
    "welch": "b06f3c4dd757cbde",
}
# Earlier builds of 1.0 differ in these two, by a note to the user. They give the same results.
_FIRST_BUILDS = {"bootstrap": "b3b6ee551686e9ad", "permutation": "b37e91d327d55d5b"}


def revision_fingerprint(use: str, revision: int) -> str:
    if revision == 1 and use in _FIRST_RELEASE:
        return _FIRST_RELEASE[use]
    return f"revision {revision}"


def earlier_spellings(stored: dict[str, str]) -> dict[str, str]:
    """By today's fingerprint, the one that stands for the same revision among a study's `stored` ones."""
    return {_FIRST_RELEASE[use]: digest for use, digest in _FIRST_BUILDS.items() if digest in stored.values()}
