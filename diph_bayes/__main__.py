from diph_bayes.cli import main

raise SystemExit(main())
