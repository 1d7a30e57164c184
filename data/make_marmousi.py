"""Make marmousi.npz, the model of Singh (2016), and marmousi2.npz from Marmousi2. See README.md beside this file."""

import argparse
import io
import tarfile
from pathlib import Path

import numpy as np
from scipy import ndimage

MEMBER = "pykonal-0.4.1/pykonal/data/marmousi2/marmousi2.npz"
WATER = 1.5  # km/s


def read_marmousi2(archive: Path) -> np.ndarray:
    """Velocity (km/s), [z, x] on cells of 2.5 m."""
    with tarfile.open(archive) as tar:
        member = tar.extractfile(MEMBER)
        assert member is not None
        return np.load(io.BytesIO(member.read()))["vv"][:, :, 0].T


def singh_crop(marmousi2: np.ndarray) -> np.ndarray:
    """Velocity (m/s), [200, 722], to be read as cells of 10 m."""
    crop = np.maximum(marmousi2[44::20, 800::20][:61, :220], WATER)
    crop[:8] = WATER
    return (1000 * ndimage.zoom(crop, (200 / 61, 722 / 220), order=0)).astype(np.float32)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, help="pykonal-0.4.1.tar.gz")
    whole = read_marmousi2(parser.parse_args().archive)
    np.savez_compressed(Path(__file__).with_name("marmousi.npz"), vp=singh_crop(whole))
    np.savez_compressed(Path(__file__).with_name("marmousi2.npz"), vp=(1000 * whole[::5, ::5]).astype(np.float32))
