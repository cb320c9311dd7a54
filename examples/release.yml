# Releases a game to an S3 bucket for each tag such as v1.2.0, and signs its channel afresh every week.
# Copy this file to .github/workflows/ in the game's repository, and set these in the repository's settings:
#
#   Secrets    RELEASE_KEY (the text of release.pem), S3_ACCESS_KEY_ID, S3_SECRET_ACCESS_KEY
#   Variables  RELEASE_PUBLIC_KEY (the text of release.pub.pem), S3_ENDPOINT, S3_BUCKET,
#              SITE_URL (where players reach the bucket), TOOLKIT_REPOSITORY (the git URL of zipatch-toolkit)
#
# GitHub turns a public repository's schedules off after 60 days without activity. The channel would then expire.
name: Release

on:
  push:
    tags: ["v*"]
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

# Each job builds on what the last one uploaded, so they must take turns.
concurrency:
  group: site
  cancel-in-progress: false

permissions:
  contents: read

env:
  SITE_URL: ${{ vars.SITE_URL }}
  BUCKET: site:${{ vars.S3_BUCKET }}
  RCLONE_CONFIG_SITE_TYPE: s3
  RCLONE_CONFIG_SITE_PROVIDER: Other
  RCLONE_CONFIG_SITE_ENDPOINT: ${{ vars.S3_ENDPOINT }}
  RCLONE_CONFIG_SITE_NO_CHECK_BUCKET: "true"

jobs:
  publish:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22

      - name: Install the tools
        env:
          REPOSITORY: ${{ vars.TOOLKIT_REPOSITORY }}
        run: |
          npm install -g --install-links "git+$REPOSITORY"
          sudo apt-get update -qq
          sudo apt-get install -y -qq rclone

      # Put your own build here. It must leave the game's files in build/.
      - name: Build the game
        if: github.ref_type == 'tag'
        run: cp -R game build

      - name: Release
        if: github.ref_type == 'tag'
        env:
          RELEASE_KEY: ${{ secrets.RELEASE_KEY }}
          RCLONE_CONFIG_SITE_ACCESS_KEY_ID: ${{ secrets.S3_ACCESS_KEY_ID }}
          RCLONE_CONFIG_SITE_SECRET_ACCESS_KEY: ${{ secrets.S3_SECRET_ACCESS_KEY }}
        run: |
          # Only an empty bucket gets a new site. Any other release builds on the deployed one.
          deployed=$(rclone lsf "$BUCKET")
          zipatch publish --build build/ --as "${GITHUB_REF_NAME#v}" --version-file version.txt \
            ${deployed:+--onto "$SITE_URL"} --site new/ --sign env:RELEASE_KEY

      - name: Sign afresh, and prune
        if: github.ref_type != 'tag'
        env:
          RELEASE_KEY: ${{ secrets.RELEASE_KEY }}
        run: |
          zipatch publish --onto "$SITE_URL" --site new/ --sign env:RELEASE_KEY
          zipatch prune --onto "$SITE_URL" --site new/ --sign env:RELEASE_KEY --keep 7d > pruned.txt

      # The channel goes last, so that no player hears of a file before it is there.
      - name: Upload
        env:
          RCLONE_CONFIG_SITE_ACCESS_KEY_ID: ${{ secrets.S3_ACCESS_KEY_ID }}
          RCLONE_CONFIG_SITE_SECRET_ACCESS_KEY: ${{ secrets.S3_SECRET_ACCESS_KEY }}
        run: |
          rclone copy new/ "$BUCKET" --include '*.{patch,plan}' --checksum \
            --header-upload 'Content-Type: application/octet-stream' \
            --header-upload 'Cache-Control: public, max-age=31536000, immutable, no-transform'
          rclone copy new/ "$BUCKET" --include /site.record --ignore-times --header-upload 'Cache-Control: no-cache'
          rclone copy new/ "$BUCKET" --include '/*.json' --ignore-times --header-upload 'Cache-Control: no-cache'
          if [ -s pruned.txt ]; then rclone delete "$BUCKET" --files-from-raw pruned.txt; fi

      - name: Audit
        env:
          RELEASE_PUBLIC_KEY: ${{ vars.RELEASE_PUBLIC_KEY }}
        run: zipatch check "${SITE_URL%/}/stable.json" --trust env:RELEASE_PUBLIC_KEY
