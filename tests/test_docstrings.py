"""All that `import otuclust` offers explains each parameter, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import otuclust

pytest.importorskip("sklearn", reason="needs scikit-learn")

# Callers get these from `solve`, so the arguments that build them are not public.
NOT_BUILT_BY_CALLERS = {"Solution"}
# Their examples name the caller's own files. The programs in examples/ run them instead.
NOT_RUN = {"cluster_reads", "plan_communities"}


def public_names():
    """Yield each function and class, and each method and property that a class defines itself."""
    for name in [*otuclust.__all__, "ConstrainedClustering"]:
        offered = getattr(otuclust, name)
        if callable(offered):
            yield name, offered
        for member in vars(offered) if inspect.isclass(offered) else ():
            # scikit-learn adds the methods set_*_request.
            if not member.startswith("_") and not member.endswith("_request"):
                yield f"{name}.{member}", getattr(offered, member)


PUBLIC = dict(public_names())
CALLED = [
    name
    for name, offered in PUBLIC.items()
    if callable(offered) and not (inspect.isclass(offered) and issubclass(offered, Exception))
]


def test_everything_says_what_it_is():
    assert {"solve", "Solution.sample", "Solution.lower_bound", "InputError"} <= set(PUBLIC)
    assert [name for name, offered in PUBLIC.items() if not offered.__doc__] == []


@pytest.mark.parametrize("name", sorted(set(CALLED) - NOT_BUILT_BY_CALLERS))
def test_each_parameter_is_explained(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n----------\n")[2]
    section = re.split(r"\n\n\w+\n-+\n", section)[0]
    assert set(re.findall(r"^(\w+) : .+\n    \S", section, re.MULTILINE)) == parameters


@pytest.mark.parametrize("name", CALLED)
def test_there_is_an_example_and_it_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert example.examples
    assert name in NOT_RUN or not doctest.DocTestRunner().run(example).failed
