name: Test and publish

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      - run: deno task test

  all-checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # .ci/install names the packages of Debian 12.
    container:
      image: node:20-bookworm
      # Something has to reap the orphans that the tests kill.
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          # tests/releases takes the earlier releases from the history.
          fetch-depth: 0
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      # The checkout belongs to the runner's user, and the job runs as root.
      - run: git config --system --add safe.directory '*'
      - run: bash .ci/run
      # .ci/run skips these if JSR can't be reached, and a release must not.
      - run: deno task test:std

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, all-checks]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: v2.x
      - name: Check that the tag is the package's version
        run: test "$GITHUB_REF_NAME" = "v$(deno run cli.ts --version)"
      - run: deno publish
