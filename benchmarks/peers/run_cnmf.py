"""cNMF after its own Harmony step, as in its tutorial on batches: CELLS RANK FOLDER."""

import sys

import anndata
from cnmf import Preprocess, cNMF

if __name__ == "__main__":
    path = sys.argv[1]
    rank = int(sys.argv[2])
    folder = sys.argv[3]
    base = f"{folder}/corrected"
    Preprocess(random_seed=0).preprocess_for_cnmf(
        anndata.read_h5ad(path),
        harmony_vars="batch",
        n_top_rna_genes=2000,
        makeplots=False,
        save_output_base=base,
    )
    run = cNMF(output_dir=folder, name="run")
    run.prepare(
        f"{base}.Corrected.HVG.Varnorm.h5ad",
        [rank],
        n_iter=20,
        seed=0,
        tpm_fn=f"{base}.TP10K.h5ad",
        genes_file=f"{base}.Corrected.HVGs.txt",
    )
    run.factorize()
    run.combine()
    run.consensus(rank, density_threshold=2, show_clustering=False)
    run.load_results(rank, 2)[0].to_csv(f"{folder}/usages.csv")
