"""Print a benchmark's results as Markdown, and fail if one misses its limit."""


class Table:
    def __init__(self, *header):
        self.missed = 0
        print()
        self.add(*header)
        self.add(*["---"] * len(header))

    def add(self, *cells, ok=True):
        self.missed += not ok
        text = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
        print("| " + " | ".join(text) + " |" + ("" if ok else " MISSED"), flush=True)

    def finish(self):
        return int(self.missed > 0)
