package proxy

import (
	"context"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// inject lets [Options.BeforeForward] delay or fail an allowed call. m is a copy of the message to keep.
func (x *exchange) inject(m *wire.Message, out outgoing) {
	r, c := x.relay, x.call
	ctx, stop := x.context(x.from.ctx)
	go func() {
		defer stop(nil)
		status := r.BeforeForward(ctx, c.run, c.decision.Record.Call)
		server, isProcess := r.link.(*process)
		switch {
		case ctx.Err() != nil:
			x.abort(faultOf(context.Cause(ctx)), recorder.StatusCancelled)
		case status == recorder.StatusToolError:
			failure := r.keep(wire.Result(x.id, toolError("The tool failed (a fault injected by gatekeeper evidence soak).", x.revision, "")))
			if x.take() {
				x.sink.answer(x.deliverable(failure), frame{})
			}
		case status == recorder.StatusCrashed:
			if isProcess {
				server.breakIt()
				<-ctx.Done()
			}
			x.abort(unavailable("the server was lost (a fault injected by gatekeeper evidence soak)"), status)
		default:
			out.message = m
			x.sendCall(out)
		}
	}()
}
