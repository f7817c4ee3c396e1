import numpy as np
import pytest

from urbanjax.errors import InputError
from urbanjax.training import fid


def test_other_weights_are_refused(monkeypatch):
    monkeypatch.setattr(fid, "load_state_dict", lambda path: {"fc.weight": np.ones((1008, 2048))})
    with pytest.raises(InputError, match="is not the Inception that defines FID"):
        fid.Fid("vgg.pth")


def test_features_match_pytorch_fid_on_random_weights(tmp_path, monkeypatch):
    peer = pytest.importorskip("pytorch_fid.inception", reason="needs the peer pytorch-fid")
    import torch

    torch.manual_seed(0)
    monkeypatch.setattr(peer, "load_state_dict_from_url", lambda *_, **__: None)
    monkeypatch.setattr(torch.nn.Module, "load_state_dict", lambda *_: None)
    network = peer.fid_inception_v3().eval()
    for name, value in network.state_dict().items():
        if name.endswith("conv.weight"):
            torch.nn.init.kaiming_normal_(value)
        elif ".bn." in name and value.ndim:
            value += 0.2 * torch.rand_like(value) - 0.1
    torch.save(network.state_dict(), tmp_path / "inception.pth")
    monkeypatch.setattr(peer, "fid_inception_v3", lambda: network)

    pictures = np.random.default_rng(0).integers(256, size=(2, 64, 512, 3), dtype=np.uint8)
    (expected,) = peer.InceptionV3().eval()(torch.tensor(pictures).permute(0, 3, 1, 2) / 255)
    ours = fid.Fid(tmp_path / "inception.pth").features(pictures)
    np.testing.assert_allclose(ours, expected[..., 0, 0].numpy(), atol=1e-4 * ours.max())
