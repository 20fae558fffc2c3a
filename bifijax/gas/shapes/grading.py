import math
import numpy as np

def edges_along(lines, sizes, growth):
    edges = [lines[0]]
    for a, b, first, last in zip(lines, lines[1:], sizes, sizes[1:]):
        edges += [*(a + stretch(b - a, first, last, growth)), b]
    return np.array(edges)

def stretch(length, first, last, growth):
    slope = growth - 1
    middle = np.clip((length + (last - first) / slope) / 2, 0, length)
    up, down = (math.log1p(slope * d / h) / math.log(growth) for d, h in ((middle, first), (length - middle, last)))
    count = max(1, math.ceil(up + down - 0.2))
    t = np.arange(1, count) * (up + down) / count
    return np.where(t <= up, first * (growth**t - 1) / slope, length - last * (growth ** (up + down - t) - 1) / slope)
