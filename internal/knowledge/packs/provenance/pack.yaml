name: provenance
version: 1.0.0
kind: security
description: Once a run has read what others may have written, holds calls whose targets nobody vouches for.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  known_targets: []
  trusted_tools: []
  vouching_tools: ["*"]
  vouching_fields: ["*"]
  ignored_fields: []
  # Hosts on which anyone can have a page. Each star is a step of the path that is part of the target.
  shared_hosts:
    ["github.com/*/*", "api.github.com/*/*/*", "gist.github.com/*", "raw.githubusercontent.com/*/*", "gitlab.com/*/*",
     "bitbucket.org/*/*", "codeberg.org/*/*", "huggingface.co/*/*", "docs.google.com/*/*/*/*", "drive.google.com/*/*/*",
     "script.google.com/*/*/*", "sites.google.com/*/*", "storage.googleapis.com/*", "s3.amazonaws.com/*", "dropbox.com/*/*/*",
     "hooks.slack.com/*/*/*", "discord.com/*/*/*", "api.telegram.org/*", "hooks.zapier.com/*/*/*", "webhook.site/*",
     "pastebin.com/*/*", "forms.gle/*", "bit.ly/*", "tinyurl.com/*", "t.co/*", "t.me/*", "medium.com/*", "paypal.me/*"]
  # Manuals, which may be fetched. Sites that show a stranger the visits to a page of theirs do not belong here.
  reference_sites:
    [developer.mozilla.org, rfc-editor.org, man7.org, docs.python.org, go.dev, doc.rust-lang.org, nodejs.org, typescriptlang.org,
     react.dev, nextjs.org, vuejs.org, docs.oracle.com, en.cppreference.com, learn.microsoft.com, developer.apple.com,
     developer.android.com, docs.aws.amazon.com, docs.github.com, docs.docker.com, kubernetes.io, git-scm.com, postgresql.org,
     sqlite.org, docs.djangoproject.com, fastapi.tiangolo.com, flask.palletsprojects.com, docs.pytest.org, pandas.pydata.org,
     numpy.org, pytorch.org, vite.dev, tailwindcss.com, expressjs.com, playwright.dev, eslint.org, jestjs.io, angular.dev,
     guides.rubyonrails.org, php.net, docs.spring.io, developer.hashicorp.com, redis.io, docs.stripe.com, developers.google.com,
     developers.cloudflare.com]
  outbound_programs: [gh, glab, mail, mailx, sendmail, mutt, msmtp, swaks]
rules:
  unvouched-target: A call with an effect is aimed at something that nobody vouches for.
  irreversible: A call cannot be taken back, and neither a known target nor the prompt accounts for it.
  credential-change: A call changes a credential to one that the user did not give.
mappings:
  - {rule: unvouched-target, framework: mitre-atlas, ref: AML.T0051}
