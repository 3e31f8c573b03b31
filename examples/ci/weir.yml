# Copy this to .github/workflows/, and check-config.sh to the top of the repository that holds your config.
# Set the repository variables WEIR_REPOSITORY (the git URL of weir) and WEIR_REF (the tag or commit that you run).
name: weir config
on: [push, pull_request]
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
      - name: Install weir
        env:
          REPOSITORY: ${{ vars.WEIR_REPOSITORY }}
          REF: ${{ vars.WEIR_REF }}
        run: |
          git clone "${REPOSITORY:?set the variable WEIR_REPOSITORY}" "$RUNNER_TEMP/weir"
          cd "$RUNNER_TEMP/weir"
          git checkout "${REF:?set the variable WEIR_REF}"
          sudo make install
      - run: ./check-config.sh weir.yaml traffic.pcap
