import ast
import random

import numpy as np
import pytest
import sympy

from anf import ProblemError
from anf.problems.definition import define_problem
from anf.problems.language.operations import FUNCTIONS
from anf.problems.language.scope import Scope
from anf.problems.values import as_number
from tests.conftest import ROOT

X = np.array([0.3, 0.7])
SLOTS = np.array([[0.4, 0.9], [-1.1, 0.2], [2.0, 0.6]])
ENDS = ["y(0) = 0", "y(1) = 1"]


def residual(equation, **keywords):
    return define_problem(equation, (0, 1), ENDS, **keywords).equations.residual(X, SLOTS)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1*4", 2),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2(3 + 1)", 8),
        ("2e-1 + 2e", 0.2 + 2 * np.e),
        ("2π", 2 * np.pi),
        ("10⁻²", 0.01),
        ("|1 - |2 - 5||", 2),
        ("sin²(1) + cos^2(1)", 1),
        ("½ + √(4)", 2.5),
        ("max(1, 2) - min(3, -1)", 3),
    ],
)
def test_arithmetic_has_the_usual_meaning(text, expected):
    assert as_number(text, "it", Scope("x")) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "typed",
    [
        "y″ − 2·y′ + y² = ln(x + 1)",
        "y’’ – 2×y’ + y**2 == log(x+1)",
        "y\" - 2y' + y y - ln(x + 1)",
        "y''(x) - 2 y'(x) + y(x)^2 = ln(1 + x)",
        "d²y/dx² - 2 dy/dx + y^2 = ln(x+1)",
        "d^2y/dx^2 - 2*dy/dx + y^2 = ln(x+1)",
        "d2y/dx2 - 2dy/dx + y^2 = Ln[x+1]",
        "  y ' '\t-  2 * y '\u00a0+ y ^ 2 =  ln ( x + 1 ) \n",
        "(y' - 2*y)' + y^2 = ln(x + 1)",
        "d/dx(y' - 2*y) + y^2 = ln(x + 1)",
    ],
)
def test_input_as_people_type_it_means_the_same(typed):
    y, slope, curvature = SLOTS
    assert residual(typed) == pytest.approx(curvature - 2 * slope + y**2 - np.log(X + 1))


@pytest.mark.parametrize(
    ("in_text", "in_constants"),
    [
        ("λ", "λ"),
        ("lambda", "lambda"),
        ("λ", "lambda"),
        ("eps", "ε"),
        ("µ", "mu"),
        ("k₁", "k1"),
        ("gamma", "gamma"),
        ("e", "e"),
    ],
)
def test_a_constant_may_have_any_name(in_text, in_constants):
    assert residual(f"{in_text}*y''", constants={in_constants: "1 + 2"}) == pytest.approx(
        3 * SLOTS[2]
    )


def test_a_quotient_of_constants_is_no_derivative():
    constants = {"delta": 6, "depth": 2, "dx": 4, "dp": 2, "d": 3}
    assert residual("y'' = d^2/dp", constants=constants) == pytest.approx(SLOTS[2] - 4.5)
    assert residual("y'' = delta/depth + dp/dx", constants=constants) == pytest.approx(
        SLOTS[2] - 3.5
    )


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_and_their_derivatives_equal_sympys(name):
    y = sympy.Symbol("y", real=True)
    spelled = {
        "abs": "Abs",
        "step": "Heaviside",
        "heaviside": "Heaviside",
        "sgn": "sign",
        "max": "Max",
        "min": "Min",
    }
    composed = {
        "expm1": sympy.exp(y) - 1,
        "log1p": sympy.log(1 + y),
        "log10": sympy.log(y, 10),
        "log2": sympy.log(y, 2),
    }
    first = [sympy.Rational(1, 2)] * (FUNCTIONS[name][0] - 1)
    argument = y + 1 if name.endswith("acosh") or name == "arccosh" else y
    function = getattr(sympy, spelled.get(name, name.replace("arc", "a")), None)
    expected = composed[name] if name in composed else function(*first, argument)
    call = f"{name}({', '.join(map(str, [*first, argument]))})"
    values, partials = define_problem(f"y'' + {call}", (0, 1), ENDS).equations.linearise(X, SLOTS)
    for point in range(2):
        here = {y: SLOTS[0, point]}
        assert values[0, point] - SLOTS[2, point] == pytest.approx(float(expected.subs(here)))
        assert partials[0, 0, point] == pytest.approx(float(expected.diff(y).subs(here)))


def test_a_python_residual_has_the_same_partials_as_its_text():
    text = define_problem("y'' = x*y^y' / (1 + y)", (0, 1), ENDS)
    function = define_problem(
        lambda x, y: y[2] - x * y[0] ** y[1] / (1 + y[0]), (0, 1), ENDS, orders={"y": 2}
    )
    for ours, autograds in zip(
        text.equations.linearise(X, SLOTS), function.equations.linearise(X, SLOTS), strict=True
    ):
        assert ours == pytest.approx(autograds)


@pytest.mark.parametrize(
    ("equation", "cause", "pointed_at"),
    [
        ("y'' + * y", "expected a number", "*"),
        ("y'' + sinn(x)", "Did you mean 'sin'", "sinn"),
        ("y'' + xy", r"means x\*y", "xy"),
        ("y'' + 1/2x", "ambiguous", "x"),
        ("y'' + e^2x", "ambiguous", "x"),
        ("y'' + y^(4)", "ambiguous", "^"),
        ("y'' + sin^-1(x)", "ambiguous", "sin"),
        ("y'' + y(x - 1)", "no argument but", "y(x"),
        ("y'' + sin x", "in brackets", "sin"),
        ("y'' = 1,5", "decimals with a point", ","),
        ("y'' = 1e999", "finite", "1e999"),
        ("y'' = y/0", "finite", "/"),
        ("y'' = sqrt(-1)", "finite", "sqrt"),
        ("y'' = 9^9^9^9", "exponent", "^9^9"),
        ("y'' = y.real", "no meaning", "."),
        ("d2y/dt2 = y", "Set variable to 't'", "d2y"),
        ("x'' = 1", "Set variable", "x"),
        ("(y' + delta(x))' = 1", "takes no prime", "("),
        ("y''''''''' = 1", "limit of 8", "y"),
    ],
)
def test_a_mistake_is_named_and_pointed_at(equation, cause, pointed_at):
    with pytest.raises(ProblemError, match=cause) as caught:
        residual(equation)
    *_, quoted, pointer = str(caught.value).splitlines()
    assert quoted[pointer.index("^") :].startswith(pointed_at)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"conditions": ["y(0) = 1"]}, "Too few conditions: 1 given, 2 needed"),
        ({"conditions": [*ENDS, "y'(0) = 1"]}, "Too many"),
        ({"conditions": ["y(0) = 1", "2*y(0) = 1"]}, "contradicts condition 1"),
        ({"conditions": ["y(0) = 1", "2*y(0) = 2"]}, "repeats condition 1"),
        ({"conditions": ["y(0) = 1", "y(0)^2 = 4"]}, "repeats or contradicts"),
        ({"conditions": ["y(0) = 1", "y(2) = 0"]}, "outside the domain"),
        ({"conditions": ["y(0) = 1", "y = 0"]}, "at which point"),
        ({"conditions": ["y(0) = 1", "y(1) = x"]}, "cannot appear in a condition"),
        ({"conditions": ["y(0) = 1", "1 = 1"]}, "says nothing"),
        ({"conditions": ["y(0) = 1", "y(1) = inf"]}, "finite"),
        ({"conditions": ["y(0) = 1", 3]}, "must be a text"),
        ({"equations": "y'' + xy' = 0"}, r"means x\*y"),
        ({"equations": "y''\ny = 1"}, "between these two lines"),
        ({"conditions": "y(0) = 1 y(1) = 2"}, "ambiguous"),
        ({"equations": "y = 1"}, "No equation has a derivative"),
        ({"equations": "y'' = " + "(" * 200 + "y" + ")" * 200}, "nesting"),
        ({"equations": "y'' = y" + " + y" * 5000}, "longer than the limit"),
        ({"equations": [f"u{i}' = 1" for i in range(40)]}, "limit of 32"),
        ({"domain": (1, 0)}, "low to high"),
        ({"domain": (0, float("nan"))}, "finite"),
        ({"domain": (0,)}, "two ends"),
        ({"constants": {"k": float("inf")}}, "finite"),
        ({"constants": {"k": 1j}}, "real number"),
        ({"constants": {"x": 1}}, "two meanings"),
        ({"parameters": {"k": 1}, "conditions": [*ENDS, "y'(0) = 1"]}, "appears nowhere"),
        ({"guess": {"u": "x"}}, "not an unknown"),
        ({"breakpoints": [3]}, "outside the domain"),
    ],
)
def test_a_malformed_problem_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ProblemError, match=cause):
        define_problem(**{"equations": "y'' = y", "domain": (0, 1), "conditions": ENDS} | changes)


def test_fuzzed_text_is_a_problem_or_a_problem_error(tmp_path):
    bait = tmp_path / "executed"
    words = [
        *"yyx012'''+-*/^()=,|. ²″λ_[]\\\0\n",
        "sin(",
        "y(0)",
        "y(1)",
        "dy/dx",
        "d/dx",
        "1e308",
        "inf",
        "besselj(",
        "step(",
        "⁻",
        f"open('{bait}','w')",
        "__import__",
    ]
    generator, accepted = random.Random(0), 0
    for _ in range(6000):
        noise = "".join(generator.choices(words, k=generator.randint(0, 7)))
        arguments = {"equations": "y'' = y", "domain": ["0", "1"], "conditions": list(ENDS)}
        key = generator.choice(list(arguments))
        arguments[key] = f"y'' + {noise}" if key == "equations" else [arguments[key][0], noise]
        try:
            define_problem(**arguments)
            accepted += 1
        except ProblemError:
            pass
    assert accepted > 50
    assert not bait.exists()


def test_the_package_calls_nothing_that_executes_text():
    executing = {"eval", "exec", "compile", "sympify", "parse_expr", "lambdify", "unsafe_load"}
    for path in (ROOT / "anf").rglob("*.py"):
        calls = (n.func for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Call))
        names = {getattr(call, "id", None) or getattr(call, "attr", None) for call in calls}
        assert names & executing <= ({"compile"} if "re.compile" in path.read_text() else set()), (
            path
        )
