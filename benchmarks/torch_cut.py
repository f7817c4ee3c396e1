"""The peer of `train_step.py`: CUT's networks and training step in PyTorch."""

import torch
import torch.nn.functional as F
from torch import nn


def reflect(x, size=1):
    return F.pad(x, (size,) * 4, mode="reflect")


def activate(x):
    return F.relu(F.instance_norm(x), inplace=True)


def halve(x):
    taps = torch.tensor([0.25, 0.5, 0.25])
    kernel = torch.outer(taps, taps).expand(x.shape[1], 1, 3, 3)
    return F.conv2d(reflect(x), kernel, stride=2, groups=x.shape[1])


class Generator(nn.Module):
    def __init__(self, w, blocks):
        super().__init__()
        self.stem, self.head = nn.Conv2d(3, w, 7), nn.Conv2d(w, 3, 7)
        self.down = nn.ModuleList(nn.Conv2d(c, 2 * c, 3, padding=1) for c in (w, 2 * w))
        self.body = nn.ModuleList(nn.Conv2d(4 * w, 4 * w, 3) for _ in range(2 * blocks))
        self.up = nn.ModuleList(nn.Conv2d(2 * c, c, 3, padding=1) for c in (2 * w, w))

    def residual(self, x, convs):
        for first, second in zip(convs[::2], convs[1::2], strict=True):
            x = x + F.instance_norm(second(reflect(activate(first(reflect(x))))))
        return x

    def encode(self, x):
        taps = [reflect(x, 3)]
        x = activate(self.stem(taps[0]))
        for conv in self.down:
            taps.append(conv(x))
            x = halve(activate(taps[-1]))
        taps.append(self.residual(x, self.body[:2]))
        return [*taps, self.residual(taps[-1], self.body[2:10])]

    def decode(self, taps):
        x = self.residual(taps[-1], self.body[10:])
        for conv in self.up:
            x = activate(conv(F.interpolate(x, scale_factor=2, mode="bilinear")))
        return torch.tanh(self.head(reflect(x, 3)))


class Discriminator(nn.Module):
    def __init__(self, w):
        super().__init__()
        widths = (3, w, 2 * w, 4 * w, 8 * w, 1)
        self.convs = nn.ModuleList(nn.Conv2d(*widths[i : i + 2], 4, padding=1) for i in range(5))

    def forward(self, x):
        for level, conv in enumerate(self.convs[:4]):
            x = F.leaky_relu(F.instance_norm(conv(x)) if level else conv(x), 0.2, inplace=True)
            x = halve(x) if level < 3 else x
        return self.convs[4](x)


class Trainer:
    """Shares the passes that XLA shares for us: the authors' code recomputes the keys' taps."""

    def __init__(self, model, bfloat16):
        w, head = model.width, model.head_width
        self.generator = Generator(w, model.blocks)
        self.discriminator = Discriminator(model.discriminator_width)
        self.heads = nn.ModuleList(
            nn.Sequential(nn.Linear(c, head), nn.ReLU(), nn.Linear(head, head))
            for c in (3, 2 * w, 4 * w, 4 * w, 4 * w)
        )
        self.networks = self.generator, self.discriminator, self.heads
        self.adams = [torch.optim.Adam(n.parameters(), 2e-4, (0.5, 0.999)) for n in self.networks]
        self.autocast = torch.autocast("cpu", torch.bfloat16, enabled=bfloat16)

    def contrastive(self, keys, output):
        loss = 0
        for head, key, query in zip(self.heads, keys, self.generator.encode(output), strict=True):
            chosen = torch.randperm(key[0, 0].numel())[:256]
            k, q = (F.normalize(head(x[0].flatten(1)[:, chosen].T)) for x in (key.detach(), query))
            loss += F.cross_entropy(q @ k.detach().T / 0.07, torch.arange(len(chosen))) / 5
        return loss

    def step(self, source, target):
        generator, judge = self.generator, self.discriminator
        for adam in self.adams:
            adam.zero_grad()
        with self.autocast:
            taps = [generator.encode(x) for x in (source, target)]
            output, same = (generator.decode(t) for t in taps)
            judge.requires_grad_(True)
            loss = (
                (judge(target) - 1).square().mean() + judge(output.detach()).square().mean()
            ) / 2
        loss.backward()
        self.adams[1].step()
        judge.requires_grad_(False)
        with self.autocast:
            loss = (judge(output) - 1).square().mean()
            loss = loss + (self.contrastive(taps[0], output) + self.contrastive(taps[1], same)) / 2
        loss.backward()
        self.adams[0].step()
        self.adams[2].step()
        return loss.item()
