project:
  type: website
  render:
    - nbs/**/*.ipynb
    - CONTRIBUTING.md
  resources:
    - index.html
website:
  title: drift-nb
  page-navigation: true
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - nbs/index.ipynb
      - section: Guide
        contents:
          - nbs/guide/tutorial.ipynb
          - nbs/guide/files.ipynb
          - nbs/guide/reshaping.ipynb
          - nbs/guide/troubleshooting.ipynb
          - nbs/guide/extending.ipynb
          - nbs/guide/paper.ipynb
          - nbs/guide/reference.ipynb
          - nbs/guide/performance.ipynb
          - CONTRIBUTING.md
      - section: The factor model
        contents:
          - nbs/measurement/losses.ipynb
          - nbs/measurement/link_regression.ipynb
          - nbs/measurement/factors.ipynb
          - nbs/measurement/cjmle.ipynb
          - nbs/measurement/responses.ipynb
          - nbs/measurement/objective.ipynb
          - nbs/measurement/start.ipynb
          - nbs/measurement/ball.ipynb
          - nbs/measurement/solver.ipynb
          - nbs/measurement/joint_step.ipynb
          - nbs/measurement/projected_gradient.ipynb
          - nbs/measurement/rotation.ipynb
      - section: Effects on the factors
        contents:
          - nbs/effects/learners.ipynb
          - nbs/effects/per_arm.ipynb
          - nbs/effects/basis.ipynb
          - nbs/effects/regressors.ipynb
          - nbs/effects/nonlinear.ipynb
          - nbs/effects/r_learner.ipynb
          - nbs/effects/separation.ipynb
      - section: The maximin rule
        contents:
          - nbs/maximin/sample.ipynb
          - nbs/maximin/anchor.ipynb
          - nbs/maximin/centre.ipynb
          - nbs/maximin/on_target.ipynb
          - nbs/maximin/program.ipynb
          - nbs/maximin/reference.ipynb
          - nbs/maximin/hull.ipynb
          - nbs/model/pipeline.ipynb
          - nbs/model/comparators.ipynb
      - section: Observational data
        contents:
          - nbs/effects/propensity.ipynb
          - nbs/effects/folds.ipynb
          - nbs/effects/doubly_robust.ipynb
      - section: Simulations
        contents:
          - nbs/simulation/simulator.ipynb
          - nbs/evaluation/metrics.ipynb
          - nbs/studies/varying_r.ipynb
          - nbs/studies/underrepresentation.ipynb
          - nbs/studies/radius.ipynb
          - nbs/studies/consistency.ipynb
          - nbs/studies/random_designs.ipynb
          - nbs/studies/geometry.ipynb
      - section: Case studies
        contents:
          - nbs/data/simulated_embarc.ipynb
          - nbs/evaluation/comparison.ipynb
          - nbs/studies/embarc.ipynb
          - nbs/studies/bouldering.ipynb
          - nbs/studies/caffeine.ipynb
          - nbs/data/examples.ipynb
      - section: 'Beyond the paper: the marginal estimator'
        contents:
          - nbs/measurement/marginal.ipynb
          - nbs/measurement/variational_bound.ipynb
          - nbs/measurement/posterior.ipynb
          - nbs/measurement/latent_regression.ipynb
          - nbs/measurement/quasi_newton.ipynb
          - nbs/studies/marginal_accuracy.ipynb
          - nbs/measurement/dimension.ipynb
          - nbs/measurement/invariance.ipynb
          - nbs/studies/model_checks.ipynb
      - section: 'Beyond the paper: trusting a rule'
        contents:
          - nbs/evaluation/assess.ipynb
          - nbs/evaluation/bootstrap.ipynb
          - nbs/studies/coverage.ipynb
          - nbs/evaluation/permutation.ipynb
          - nbs/evaluation/effect_tests.ipynb
          - nbs/measurement/unequal_spreads.ipynb
          - nbs/studies/size_and_power.ipynb
          - nbs/evaluation/aipw.ipynb
          - nbs/evaluation/value.ipynb
          - nbs/model/value_table.ipynb
          - nbs/studies/value.ipynb
          - nbs/maximin/robustness.ipynb
          - nbs/model/trade_offs.ipynb
          - nbs/model/evidence.ipynb
      - section: 'Code: reading data'
        contents:
          - nbs/data/reading.ipynb
          - nbs/data/trial.ipynb
          - nbs/data/scales.ipynb
          - nbs/data/kinds.ipynb
          - nbs/data/roles.ipynb
          - nbs/data/allocation.ipynb
          - nbs/data/variables.ipynb
          - nbs/data/missing_codes.ipynb
          - nbs/data/diagnostics.ipynb
          - nbs/data/item_coding.ipynb
          - nbs/data/covariate_coding.ipynb
          - nbs/data/schema.ipynb
          - nbs/data/formats/files.ipynb
          - nbs/data/formats/table.ipynb
          - nbs/data/columns.ipynb
          - nbs/data/formats/cells.ipynb
          - nbs/data/codebook.ipynb
          - nbs/data/formats/delimited.ipynb
          - nbs/data/formats/encodings.ipynb
          - nbs/data/formats/workbooks.ipynb
          - nbs/data/formats/workbook_size.ipynb
          - nbs/data/formats/statistical_files.ipynb
          - nbs/data/formats/limits.ipynb
          - nbs/cli/syntax.ipynb
          - nbs/cli/settings.ipynb
      - section: 'Code: the fitted model'
        contents:
          - nbs/model/drift.ipynb
          - nbs/model/options.ipynb
          - nbs/model/measuring.ipynb
          - nbs/model/domains.ipynb
          - nbs/model/rule.ipynb
          - nbs/model/result.ipynb
          - nbs/model/description.ipynb
          - nbs/model/diagnostics.ipynb
          - nbs/model/external.ipynb
          - nbs/model/summary.ipynb
          - nbs/model/saving.ipynb
          - nbs/model/codec.ipynb
          - nbs/model/outputs.ipynb
          - nbs/errors.ipynb
          - nbs/arrays.ipynb
          - nbs/interface.ipynb
      - section: 'Code: speed'
        contents:
          - nbs/measurement/compiled/compilation.ipynb
          - nbs/measurement/compiled/lanes.ipynb
          - nbs/measurement/compiled/vector_math.ipynb
          - nbs/measurement/compiled/lane_losses.ipynb
          - nbs/measurement/compiled/kernels.ipynb
          - nbs/measurement/compiled/bound_kernels.ipynb
      - section: 'Code: running studies'
        contents:
          - nbs/evaluation/runner.ipynb
          - nbs/evaluation/checkpoint.ipynb
          - nbs/simulation/stored.ipynb
          - nbs/simulation/experiments.ipynb
          - nbs/simulation/population.ipynb
      - section: 'Code: plots and reports'
        contents:
          - nbs/report/style.ipynb
          - nbs/report/domain_plots.ipynb
          - nbs/report/geometry_plots.ipynb
          - nbs/report/rule_plots.ipynb
          - nbs/report/evidence_plots.ipynb
          - nbs/report/check_plots.ipynb
          - nbs/simulation/study_plots.ipynb
          - nbs/report/template.ipynb
          - nbs/report/page.ipynb
          - nbs/report/results.ipynb
          - nbs/cli/commands.ipynb
          - nbs/cli/app.ipynb
format:
  html:
    theme: cosmo
    css: site.css
    toc: true
