import numpy as np
import pytest

from hil_adapters.interface.errors import BadInput
from hil_adapters.plants.control_system import ControlAdapter
from hil_adapters.plants.python_file import load_function

control = pytest.importorskip("control")

A, B = np.array([[0.0, 1.0], [-4.0, -0.5]]), np.array([[0.0], [2.0]])
X = np.random.default_rng(0).uniform(-1, 1, (5, 2))
U = np.random.default_rng(1).uniform(-1, 1, (5, 1))
LINEAR = control.ss(A, B, [[1, 0]], 0)
HELD = LINEAR.sample(0.1)


@pytest.mark.parametrize(
    "system",
    [
        LINEAR,
        HELD,
        LINEAR.sample(0.025),
        control.ss(HELD.A, HELD.B, HELD.C, 0, True),
        control.nlsys(lambda t, x, u, p: p["A"] @ x + B @ u, states=2, inputs=1, params={"A": A}),
        control.nlsys(lambda t, x, u, p: HELD.A @ x + HELD.B @ u, states=2, inputs=1, dt=0.1),
    ],
)
def test_every_kind_of_system_agrees_with_a_zero_order_hold(system):
    adapter = ControlAdapter(system, period=0.1)
    assert np.allclose(adapter.step(X, U), X @ HELD.A.T + U @ HELD.B.T, rtol=0, atol=1e-9)
    assert (adapter.info().states, adapter.info().inputs) == (2, 1)
    assert np.array_equal(adapter.step(X, U)[:1], adapter.step(X[:1], U[:1]))


def test_a_nonlinear_system_in_a_file_matches_its_closed_form(tmp_path):
    source = "import control\nplant = control.nlsys(lambda t, x, u, p: -x**3, states=1, inputs=1)"
    (tmp_path / "p.py").write_text(source, "utf-8")
    adapter = load_function(tmp_path / "p.py", "plant", vectorized=False, period=0.5)
    assert np.allclose(adapter.step(U, U), U / np.sqrt(1 + U**2), rtol=0, atol=1e-9)


def test_identity_follows_the_matrices():
    same, again, other = (
        ControlAdapter(control.ss(A * k, B, [[1, 0]], 0), period=0.1).info() for k in (1, 1, 2)
    )
    assert same == again != other


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf([1], [1, 1]), "no states"),
        (LINEAR.sample(0.03), "whole multiple"),
        (LINEAR.sample(1.0), "whole multiple"),
        (control.ss(A, B, [[1, 0]], 0, None), "continuous or discrete"),
        (control.nlsys(lambda t, x, u, p: x * np.nan, states=2, inputs=1), "derivative is"),
    ],
)
def test_what_cannot_be_stepped_is_refused(system, message):
    with pytest.raises(BadInput, match=message):
        ControlAdapter(system, period=0.1).step(X, U)
