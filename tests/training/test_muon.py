import pytest
import torch

from toric_dist.training.muon import BatchedMuon


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="this torch has no Muon to compare with")
def test_it_takes_the_steps_of_torchs_muon():
    def moves(optimizer_class):
        torch.manual_seed(0)
        matrices = [torch.randn(shape, requires_grad=True) for shape in ((8, 72), (8, 18), (8, 72), (40, 18))]
        start = [matrix.detach().clone() for matrix in matrices]
        optimizer = optimizer_class(matrices, lr=0.1, weight_decay=0.02)
        for scale in (1, 3, 0.5):
            for matrix in matrices:
                matrix.grad = scale * torch.randn_like(matrix)
            optimizer.step()
        return [matrix.detach() - before for matrix, before in zip(matrices, start, strict=True)]

    for ours, theirs in zip(moves(BatchedMuon), moves(torch.optim.Muon), strict=True):
        assert float((ours - theirs).norm() / theirs.norm()) == pytest.approx(0, abs=0.03)  # torch's works in bf16
