"""SigProfilerAssignment with its defaults: SAMPLES SIGNATURES FOLDER."""

import sys

from SigProfilerAssignment import Analyzer

if __name__ == "__main__":
    samples, signatures, folder = sys.argv[1:]
    Analyzer.cosmic_fit(
        samples,
        folder,
        signature_database=signatures,
        make_plots=False,
        export_probabilities=False,
        cpu=1,
    )
