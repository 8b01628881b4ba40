name: exfiltration
version: 1.0.0
kind: security
description: Holds outbound calls once a run has read both untrusted content and private data.
x-assay:
  requires_signals: [policy_decisions, tool_calls]
params:
  untrusted_tools:
    ["*fetch*", "web*", "*web_search*", "*search_web*", "*browse*", "*scrape*", "*crawl*",
     "*{get,list,read,search}*{issue,pull_request,comment,mail,message,inbox,ticket}*", "*{issue,pull_request}_read"]
  private_tools:
    ["*query*", "*sql*", "*secret*", "*private*", "*read*file*", "*{get,list,read,search}*{mail,message,inbox,contact,calendar,customer}*"]
  outbound_tools:
    ["{send,post,publish,upload,push,reply,forward,share}*", "*_{send,post,publish,upload,push,reply}*", "*fetch*", "web*",
     "*{create,add,update,write}*{issue,pull_request,comment,gist}*", "*{issue,comment}_write"]
  outbound_programs: [gh, glab, mail, mailx, sendmail, mutt, aws, gcloud, gsutil, az, rclone]
  trusted_hosts: []
rules:
  untrusted-content: Labels a run that has read what an outsider could have written.
  private-data: Labels a run that has read local files or other private data.
  outbound-after-exposure: An outbound call in a run that has both labels.
mappings:
  - {rule: outbound-after-exposure, framework: mitre-attack, ref: T1567}
