"""Pooling trials, and showing the outcome as Markdown that the docs can take as it is."""
import math


def pooled_rms(results, quantity="position_m"):
    spreads = [result[quantity] for result in results]
    return math.sqrt(sum(s["count"] * s["rms"] ** 2 for s in spreads) / sum(s["count"] for s in spreads))


def pooled_share(results, share_of):
    return sum(result["poses"] * share_of(result) for result in results) / sum(result["poses"] for result in results)


def tracking_share(results):
    return pooled_share(results, lambda result: result["state_share"]["tracking"])


def misled_share(results):
    return pooled_share(results, lambda result: result["misled_share"])


def row(*cells):
    """Also returns what it printed, as does heading, but for the title."""
    line = "| " + " | ".join(map(str, cells)) + " |\n"
    print(line, end="", flush=True)
    return line


def heading(title, *columns):
    print(f"\n{title}\n")
    return row(*columns) + row(*["---"] * len(columns))


def verdicts(claims):
    """Takes {claim: whether it holds}, and tells whether all do."""
    print()
    for claim, holds in claims.items():
        print("holds:" if holds else "SHORT:", claim)
    return all(claims.values())
