"""What the regularisers and data terms are called in the panels."""

from .fields import Entries

MODEL_NAMES: Entries = {
    None: ("Auto", "Whichever should leave the least error."),
    "tv": ("Sharp edges", "tv: total variation (Rudin–Osher–Fatemi)."),
    "haar-tv": ("Sharp, round edges", "haar-tv: total variation on the Haar frame."),
    "anisotropic": ("Edges along the axes", "anisotropic: anisotropic total variation."),
    "haar": ("Edges at two scales", "haar: Haar frame shrinkage (the Besov model)."),
    "huber": ("Edges and soft shading", "huber: Huber total variation."),
    "tgv": ("Edges and slopes", "tgv: total generalised variation."),
    "infconv": ("Edges on a smooth ground", "infconv: infimal convolution (Chambolle–Lions)."),
    "tv-stokes": ("Smooth outlines", "tv-stokes: the TV-Stokes model."),
    "hessian": ("Filaments and spots", "hessian: the Frobenius norm of the Hessian."),
    "llt": ("Smooth shapes", "llt: the fourth-order model of Lysaker, Lundervold and Tai."),
    "gradient-fit": ("Smooth shapes, crisper", "gradient-fit: LLT with a gradient fitting term."),
    "tikhonov": ("Only blur", "tikhonov: Tikhonov regularisation."),
}
NOISE_NAMES: Entries = {
    None: ("Auto", "Measured from the image."),
    "gaussian": ("Even grain", "gaussian: the same at all intensities."),
    "mixed": ("Camera or detector", "mixed: Poisson–Gaussian noise, by Anscombe's transform."),
    "poisson": ("Photon counts", "poisson: the Kullback–Leibler data term."),
    "impulse": ("Hot or dead pixels", "impulse: the L1 data term."),
}


def named(models: tuple[str, ...]) -> Entries:
    return {model: MODEL_NAMES[model] for model in models}
