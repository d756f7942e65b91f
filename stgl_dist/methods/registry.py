"""The methods by name, and what the rest of the package must know of each."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType


@dataclass(frozen=True)
class Method:
    """What differs between methods.

    Attributes
    ----------
    module : str
        The module with its ``run(job)``.
    block_model : bool
        Labels come from the search of a block model, which the embedding only starts. They are
        kept for active pairs, imply those of the others, and can be updated.
    static_embedding : bool
        The embedding has one row for a vertex or trajectory, not one in each snapshot.
    folded : bool
        The eigenproblem is solved on the even snapshots alone.
    ascending : bool
        The eigenvalues are a Laplacian's, so the smallest lead.
    on_pairs : bool
        The embedding has rows for the active pairs alone.
    signs : bool
        Negative weights are used as they are.
    embedding_file : str
        The result's file with vectors for the vertices or boxes.
    """

    module: str
    block_model: bool = False
    static_embedding: bool = False
    folded: bool = False
    ascending: bool = False
    on_pairs: bool = False
    signs: bool = False
    embedding_file: str = "embedding.npy"

    def load(self) -> ModuleType:
        """Imported on first use, since a run needs only one method."""
        return import_module(f"stgl_dist.methods.{self.module}")


METHODS = {
    "tracked": Method("tracked.method", block_model=True, static_embedding=True, signs=True),
    "eigen": Method("eigen.method", folded=True),
    "spectral": Method("spectral.method", on_pairs=True, signs=True),
    "supra": Method("supra", ascending=True),
    "multiview": Method(
        "multiview.method", static_embedding=True, embedding_file="box_embedding.npy"
    ),
}
