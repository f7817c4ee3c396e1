"""Where other people's networks are published, and how to know their files."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Source:
    """A published file of weights.

    Attributes:
        address: A repository on the Hugging Face hub, or a publisher's URL.
        sha256: The file's checksum.
        tensors: A pattern for the names of the tensors that are used.
        values: How many numbers those hold, which tells one network from its relatives.
        revision: The commit, for a repository on the hub.
    """

    address: str
    sha256: str
    tensors: str
    values: int
    revision: str = ""

    @property
    def file(self) -> str:
        """Its place in a weights folder, if it was downloaded by hand."""
        return self.address.rpartition("/")[2] + "/model.safetensors" * bool(self.revision)


_TORCHVISION = "https://download.pytorch.org/models"
_LPIPS = "https://github.com/richzhang/PerceptualSimilarity/raw/master/lpips/weights/v0.1"
_FID = "https://github.com/mseitzer/pytorch-fid/releases/download/fid_weights"
_RESNET = r"(conv1|bn1|layer\d)\..*(weight|bias|mean|var)"
_FEATURES, _HEADS = r"features\.\d+\.(weight|bias)", r"lin\d\.model\.1\.weight"

SOURCES = {
    "dinov2_small": Source(
        "facebook/dinov2-small",
        "ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
        r"(embeddings|encoder|layernorm)\..*",
        22_056_576,
        "ed25f3a31f01632728cabb09d1542f84ab7b0056",
    ),
    "resnet18": Source(
        "timm/resnet18.a1_in1k",
        "80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
        _RESNET,
        11_186_112,
        "491b427b45c94c7fb0e78b5474cc919aff584bbf",
    ),
    "resnet50": Source(
        "timm/resnet50.a1_in1k",
        "773525d5821de224f8f30c33377b7a795d7863e08522698200d3217d3f2a41bb",
        _RESNET,
        23_561_152,
        "767268603ca0cb0bfe326fa87277f19c419566ef",
    ),
    "vit_small": Source(
        "timm/vit_small_patch16_224.augreg_in21k_ft_in1k",
        "79c03c635cdfd798a364a9d8c4e5c0b7255b975ea2c9616046d4f77ab01435aa",
        r"cls_token|pos_embed|(patch_embed|blocks)\..*",
        21_664_896,
        "7e2c55630205e1266030f18370f4c6ed1a514b52",
    ),
    # These publishers give a checksum's first eight digits, in the file's name. The others are
    # those on which many public projects that pin the same files agree.
    "vgg16": Source(
        f"{_TORCHVISION}/vgg16-397923af.pth",
        "397923af8e79cdbb6a7127f12361acd7a2f83e06b05044ddf496e83de57a5bf0",
        _FEATURES,
        14_714_688,
    ),
    "vgg19": Source(
        f"{_TORCHVISION}/vgg19-dcbb9e9d.pth",
        "dcbb9e9dad569fff7a846263a77324fc34978fea2bfb039c012d710e1776ae44",
        _FEATURES,
        20_024_384,
    ),
    "alexnet": Source(
        f"{_TORCHVISION}/alexnet-owt-7be5be79.pth",
        "7be5be791159472b1fbf3c69796f7cb30dca7ad8466c2df70058c37116cdee02",
        _FEATURES,
        2_469_696,
    ),
    "inception": Source(
        f"{_FID}/pt_inception-2015-12-05-6726825d.pth",
        "6726825d0af5f729cebd5821db510b11b1cfad8faad88a03f1befd49fb9129b2",
        r"(Conv2d_|Mixed_|fc\.).*(weight|bias|mean|var)",
        23_885_392,
    ),
    # These checksums are of the files in the authors' own package, lpips 0.1.4.
    "lpips_alexnet": Source(
        f"{_LPIPS}/alex.pth",
        "df73285e35b22355a2df87cdb6b70b343713b667eddbda73e1977e0c860835c0",
        _HEADS,
        1152,
    ),
    "lpips_vgg16": Source(
        f"{_LPIPS}/vgg.pth",
        "a78928a0af1e5f0fcb1f3b9e8f8c3a2a5a3de244d830ad5c1feddc79b8432868",
        _HEADS,
        1472,
    ),
}
