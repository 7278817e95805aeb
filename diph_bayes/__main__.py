from diph_bayes.cli import launch

raise SystemExit(launch())
