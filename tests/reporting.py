"""Campaign folders made in this process, with no Prefect, and a reader of their reports."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

from rsmcore.loop.calling import call, failed, finished
from rsmflow.store.opening import Source, start


def make_campaign(folder, simulate, study, runs=None, earlier=None):
    """A campaign that is finished, or else has `runs` runs. Each takes 50 to 70 s on 4 workers."""
    source = Source(study=study, base=folder.parent, study_file="study.toml", earlier=earlier)
    free = [1.7e9] * 4
    with start(folder, source) as stored:
        while stored.result is None:
            batch, made = stored.design(), []
            for request in batch.requests:
                if request.run == runs:
                    return folder
                try:
                    run = finished(
                        request, call(simulate, request), stored.loop.formulation.outputs
                    )
                except RuntimeError as error:
                    run = failed(request, f"RuntimeError: {error}")
                worker, duration = free.index(min(free)), 50 + request.run * 7 % 21
                times = {"started": free[worker], "duration": duration, "worker": f"node{worker}"}
                free[worker] += duration
                made.append(run.model_copy(update=times))
                if runs is not None:  # otherwise the round's own file has it soon enough
                    stored.store(made[-1])
            stored.advance(batch, made)
            free = [max(free) + 1] * 4
    return folder


def bowl(a, b, rng):
    """Least at (0.2, 0.5), where the service is too low. The answer is (0.5, 0.5)."""
    cost = 1 + 4 * (a - 0.2) ** 2 + (b - 0.5) ** 2
    return {"cost": cost + 0.01 * rng.normal(), "service": 0.4 + a + 0.005 * rng.normal()}


BOWL = {
    "minimize": "cost",
    "constraints": ["service >= 0.9"],
    "budget": 40,
    "method": "global",
    "inputs": {"a": {"low": 0, "high": 1, "start": 0.9}, "b": {"low": 0, "high": 1, "start": 0.1}},
    "simulator": {"python": "model.py:simulate"},
}


class Page(HTMLParser):
    """What a browser would find in some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.rows, self.text = [], [], ""
        self._inside = None
        self.feed(html)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._inside = tag if tag in ("style", "script", "td") else self._inside
        self.text += "" if tag in ("b", "span") else " "
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")
        elif tag == "small" and self._inside == "td":
            self.rows[-1][-1] += "|"

    def handle_endtag(self, tag):
        self._inside = None if tag == self._inside else self._inside

    def handle_data(self, data):
        self.text += "" if self._inside in ("style", "script") else data
        if self._inside == "td":
            self.rows[-1][-1] += data

    @property
    def pictures(self):
        """The text in each SVG picture."""
        sources = (found["src"].partition(",")[2] for tag, found in self.tags if tag == "img")
        trees = (ElementTree.fromstring(base64.b64decode(source)) for source in sources)
        return [[node.text for node in tree.iterfind(".//{*}text")] for tree in trees]
