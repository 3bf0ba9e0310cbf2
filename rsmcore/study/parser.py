"""The grammar of formulas."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, cast, get_args

from rsmcore.errors import suggestion
from rsmcore.study.curves import CURVE_FUNCTIONS, CurveLabel
from rsmcore.study.formulas import Call, Formula, Statistic, Term
from rsmcore.study.limits import DEEPEST_NESTING, LONGEST_FORMULA
from rsmcore.study.tokens import Tokens, shortened

COMPARISONS = ("<=", ">=", "<", ">", "==")
NO_EQUALITY = "== is for linear formulas of inputs; give a range such as 0.9 <= x <= 1.1"
_FUNCTIONS = ["abs", "sqrt", "log", "exp", "min", "max"]
_STATISTICS = list(get_args(Statistic))
_SYNONYMS = {"ln": "log", "sd": "std", "avg": "mean", "percentile": "quantile", "p": "prob"}

Named: TypeAlias = tuple[tuple[str, str], ...]  # the study's `[formulas]`, as pairs for a cache


class Parser:
    """Recursive descent, with a method for each level of precedence."""

    def __init__(self, tokens: Tokens, named: Named = ()) -> None:
        self.tokens = tokens
        self.named = dict(named)
        self.expanded = 0  # characters of the named formulas that were read
        self._inside: list[str] = []  # those that are being read
        self.depth = 0
        self.within: str | None = None  # the statistic whose argument is being read

    def end(self) -> None:
        if self.tokens.next.kind != "end":
            raise self.misplaced()

    def misplaced(self) -> ValueError:
        word = self.tokens.next.word
        if not word:
            return self.tokens.error("a closing bracket is missing")
        if word in COMPARISONS:
            mend = "close the bracket before it, or write prob() around the comparison"
            return self.tokens.error(f"{word} stands inside brackets; {mend}")
        mend = {
            ",": "write numbers with a decimal point, and give each constraint its own string",
            ")": "remove it, or add its opening bracket",
            "and": "it joins conditions inside prob(); give each constraint its own string",
            "or": "it joins conditions inside prob(); elsewhere use min() or max()",
        }.get(word, "write products with *, and put a name with spaces in `backticks`")
        return self.tokens.error(f"{shortened(word)} is out of place; {mend}")

    def close(self) -> None:
        if not self.tokens.take(")"):
            raise self.misplaced()

    def nested(self, read: Callable[[], Formula]) -> Formula:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.tokens.error(
                f"its brackets nest more than the limit of {DEEPEST_NESTING} deep; simplify it"
            )
        inner = read()
        self.depth -= 1
        return inner

    def finite(self, formula: Formula, place: int) -> Formula:
        if not all(map(math.isfinite, [formula.constant, *formula.parts.values()])):
            raise self.tokens.error("a number in it is too large; use other units", place)
        return formula

    def call(self, function: str, arguments: list[Formula], start: int) -> Formula:
        """The call, or its value where all the arguments are numbers."""
        call = Call(function, tuple(arguments), self.tokens.since(start))
        if any(argument.parts for argument in arguments):
            return Formula({call: 1.0})
        if not math.isfinite(value := float(call.evaluate({}))):
            raise self.tokens.error(f"{shortened(call)} has no finite value; correct it", start)
        return Formula({}, value)

    def sum(self) -> Formula:
        start = self.tokens.next.start
        first, others = self.product(), []
        while sign := self.tokens.take("+", "-"):
            others.append(self.product().times(1 if sign == "+" else -1))
        total = self.finite(first.plus(*others) if others else first, start)
        text = "" if total.is_linear else self.tokens.since(start)
        return Formula(total.parts, total.constant, text)

    def product(self) -> Formula:
        start = self.tokens.next.start
        left, factors, divisors = self.power(), [], []
        while sign := self.tokens.take("*", "/"):
            place, right = self.tokens.next.start, self.power()
            if sign == "/" and not right.parts and right.constant == 0:
                raise self.tokens.error("it divides by zero; correct the divisor", place)
            if not right.parts:
                left = left.times(right.constant if sign == "*" else 1 / right.constant)
            elif sign == "/":
                divisors.append(right)
            elif left.parts:
                factors.append(right)
            else:
                left = right.times(left.constant)
        left = self.finite(left, start)
        left = self.call("*", [left, *factors], start) if factors else left
        return self.call("/", [left, *divisors], start) if divisors else left

    def power(self) -> Formula:
        sign = 1
        while unary := self.tokens.take("+", "-"):
            sign *= 1 if unary == "+" else -1
        start, base = self.tokens.next.start, self.atom()
        if self.tokens.take("^", "**"):
            exponent = self.nested(self.power)
            base = base if exponent == Formula({}, 1) else self.call("^", [base, exponent], start)
        return base.times(sign)

    def atom(self) -> Formula:
        if self.tokens.take("("):
            inner = self.nested(self.sum)
            self.close()
            return inner
        kind, word, start, _ = self.tokens.next
        if kind == "end":
            raise self.tokens.error("it ends where a name or a number should follow")
        if kind == "sign":
            raise self.tokens.error(f"'{word}' stands where a name or a number should")
        self.tokens.pop()
        if kind == "number":
            return self.finite(Formula({}, float(word)), start)
        if kind == "quoted" or not self.tokens.take("("):
            return self.expand(word, start) if word in self.named else Formula({Term(word): 1.0})
        if word in _STATISTICS:
            return self.statistic(cast(Statistic, word), start)
        if word not in _FUNCTIONS and word not in CURVE_FUNCTIONS:
            known = list(dict.fromkeys([*_FUNCTIONS, *_STATISTICS, *CURVE_FUNCTIONS]))
            mend = suggestion(_SYNONYMS.get(word.lower(), word[:20]), known)
            raise self.tokens.error(f"there is no function {word[:40]}(); {mend}", start)
        arguments: list[Formula] = []
        texts = []
        while not arguments or self.tokens.take(","):
            first = self.tokens.next.start
            arguments.append(self.nested(self.sum))
            texts.append(self.tokens.text[first : self.tokens.next.start])
        self.close()
        if word not in _FUNCTIONS or (word in CURVE_FUNCTIONS and not arguments[1:]):
            return self.of_curve(word, arguments, texts, start)
        if (word in ("min", "max")) != (len(arguments) > 1):
            takes = "one value" if arguments[1:] else f"two values or more, as in {word}(a, b)"
            raise self.tokens.error(f"{word}() takes {takes}", start)
        return self.call(word, arguments, start)

    def of_curve(
        self, word: str, arguments: list[Formula], texts: list[str], start: int
    ) -> Formula:
        further, terms = CURVE_FUNCTIONS[word], [t for each in arguments for t in each.terms]
        if len(arguments) != 1 + bool(further) or not arguments[0].parts:
            takes = "two values or more, or a curve" if word in _FUNCTIONS else "a curve"
            raise self.tokens.error(f"{word}() takes {takes}, as in {word}(flow{further})", start)
        if any(not term.is_name or isinstance(term.name, CurveLabel) for term in terms):
            raise self.tokens.error(
                f"{word}() is worked out point by point, so only curves, inputs and numbers can "
                "stand inside it",
                start,
            )
        return Formula({Term(CurveLabel.of(word, arguments, texts)): 1.0})

    def expand(self, name: str, start: int) -> Formula:
        """A named formula, read as if it stood here in brackets."""
        if name in self._inside:
            mend = "an output of that name needs a formula of another"
            raise self.tokens.error(f"{shortened(name)} is defined by itself; {mend}", start)
        self.expanded += len(self.named[name])
        if self.expanded > LONGEST_FORMULA:
            raise self.tokens.error(
                f"written out, it is past the limit of {LONGEST_FORMULA:,} characters", start
            )
        outer, self.tokens = self.tokens, Tokens(self.named[name])
        self._inside.append(name)
        inner = self.nested(self.sum)
        self.end()
        self.tokens = outer
        self._inside.pop()
        return inner

    def labelled(self) -> Formula:
        """A whole side. If it uses a named formula, it keeps the words that the user wrote."""
        start, before = self.tokens.next.start, self.expanded
        side = self.sum()
        bare = side.is_linear and side == Formula({t: 1.0 for t in side.terms[:1] if t.is_name})
        if self.expanded == before or bare:
            return side
        return replace(side, text=self.tokens.since(start))

    def statistic(self, word: Statistic, start: int) -> Formula:
        if self.within:
            raise self.tokens.error(
                f"{word}() cannot stand inside {self.within}(), which is worked out run by run; "
                "move it outside",
                start,
            )
        self.within, first = word, self.tokens.next.start
        inner = self.nested(self.either if word == "prob" else self.sum)
        self.within, text, level = None, self.tokens.since(first), None
        if word in ("quantile", "cvar"):
            place = self.tokens.next.start
            given = self.nested(self.sum) if self.tokens.take(",") else Formula({})
            if given.parts or not 0 < (level := given.constant) < 1:
                mend = f"{word}() needs a level between 0 and 1, as in {word}(wait, 0.95)"
                raise self.tokens.error(mend, place)
        self.close()
        if not inner.parts:
            raise self.tokens.error(f"{word}() names no output; give it one", start)
        if word == "mean" and inner.is_linear:
            return inner
        if inner == Formula({Term(name := inner.names[0]): 1.0}):
            return Formula({Term(name, word, level): 1.0})
        return Formula({Term(text, word, level, inner): 1.0})

    def either(self) -> Formula:
        return self.joined("or", lambda: self.joined("and", self.condition))

    def joined(self, word: str, read: Callable[[], Formula]) -> Formula:
        start, conditions = self.tokens.next.start, [read()]
        while self.tokens.take(word):
            conditions.append(read())
        return self.call(word, conditions, start) if conditions[1:] else conditions[0]

    def condition(self) -> Formula:
        if self.tokens.take("not"):
            return self.nested(self.condition).negated()
        if self.tokens.bracket_holds(*COMPARISONS) and self.tokens.take("("):
            inner = self.nested(self.either)
            self.close()
            return inner
        start, left, comparisons = self.tokens.next.start, self.sum(), []
        while sense := self.tokens.take(*COMPARISONS):
            place, right = self.tokens.row[self.tokens.at - 1].start, self.sum()
            difference = left.plus(right.times(-1)).times(1 if "<" in sense else -1)
            if sense == "==" or not difference.parts:
                problem = NO_EQUALITY if sense == "==" else "it names no input or output"
                raise self.tokens.error(problem, place)
            function, left = sense.replace(">", "<"), right
            comparisons.append(self.call(function, [self.finite(difference, place)], start))
        if not comparisons:
            raise self.tokens.error("prob() needs a comparison here, as in prob(wait <= 5)")
        return self.call("and", comparisons, start) if comparisons[1:] else comparisons[0]
