# A loss is work on this machine that neither git nor a checkpoint holds. See docs/undo.md.
package careful

confirm contains {"rule": "local-loss", "message": loss.message} if {
	some loss in input.facts.losses
}
