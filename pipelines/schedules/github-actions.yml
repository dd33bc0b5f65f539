# Copy to .github/workflows/refit.yml. The history is carried from run to run in the Actions
# cache, and each run's pages are kept as an artifact.
name: refit
on:
  schedule:
    - cron: "30 6 * * *"
  workflow_dispatch:
permissions:
  contents: read
concurrency: refit
jobs:
  refit:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/cache/restore@v4
        with:
          path: |
            results/refit
            ~/.cache/calib
          key: refit-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: refit-
      - run: make refit
      - if: always()
        uses: actions/cache/save@v4
        with:
          path: |
            results/refit
            ~/.cache/calib
          key: refit-${{ github.run_id }}-${{ github.run_attempt }}
      - if: always()
        uses: actions/upload-artifact@v4
        with:
          name: refit
          path: results/refit
