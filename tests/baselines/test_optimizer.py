"""The pathwise learner's optimizer, against torch's Adam and on a problem with a known answer."""

import torch

from bookahead_baselines.pathwise._optimizer import Optimizer


def test_without_a_rotation_it_steps_as_torchs_adam_does():
    torch.manual_seed(0)
    ours, theirs = torch.zeros(5, 3), torch.zeros(5, 3)
    optimizer, adam = Optimizer({"w": ours}, []), torch.optim.Adam([theirs], 1, (0.9, 0.99))
    for _ in range(30):
        theirs.grad = 2 + torch.randn(5, 3) / 2
        ours -= optimizer.steps({"w": theirs.grad})["w"]
        adam.step()
    torch.testing.assert_close(ours, theirs, rtol=2e-3, atol=0)  # it has a floor on the scale


def error_of_a_regression(rotated):
    """Fit a linear map from inputs that are nearly alike, and return how far off it ends."""
    torch.manual_seed(0)
    truth, weight = torch.randn(8, 3), torch.zeros(8, 3)
    optimizer = Optimizer({"w": weight}, rotated)
    for update in range(200):
        inputs = torch.randn(256, 1) + torch.randn(256, 8) / 30
        gradient = inputs.T @ inputs @ (weight - truth)
        weight -= 0.1 * (1 - update / 200) * optimizer.steps({"w": gradient})["w"]
    return float((weight - truth).norm() / truth.norm())


def test_the_rotation_finds_what_correlated_inputs_hide_from_adam():
    assert error_of_a_regression(["w"]) < 0.1
    assert error_of_a_regression([]) > 0.5


def test_a_gradient_of_zero_gives_no_step():
    optimizer = Optimizer({"w": torch.ones(4, 2)}, ["w"])
    assert not optimizer.steps({"w": torch.zeros(4, 2)})["w"].any()
