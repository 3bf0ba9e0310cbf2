"""The problems by name. Over a third are held out: no method is tuned on them."""

from benchmarks.compare.problems import (
    examples,
    hard,
    hard_unseen,
    held_out,
    new,
    new_unseen,
    synthetic,
    testbed,
)

PROBLEMS = {
    problem.name: problem
    for module in (examples, synthetic, held_out, testbed, hard, hard_unseen, new, new_unseen)
    for problem in module.PROBLEMS
}
