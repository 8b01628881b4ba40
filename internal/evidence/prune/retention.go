package prune

import (
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Expired returns the runs that a retention no longer keeps, oldest first. It never picks one that is unsealed
// or damaged, nor for its size the one that was written to last. Those count toward the size all the same.
func Expired(store *recorder.Store, r config.Retention) (runs []string, unread error) {
	all, unread := new(search.Query).Runs(store)
	slices.SortStableFunc(all, func(a, b search.Summary) int { return a.Updated.Compare(b.Updated) })
	var size int64
	for _, run := range all {
		size += run.Stamp.Size
	}
	for i, run := range all {
		old := r.MaxAge != nil && store.Now().Sub(run.Updated) >= time.Duration(*r.MaxAge)
		crowded := r.MaxSize > 0 && size > int64(r.MaxSize) && i < len(all)-1
		if run.Sealed && run.Problem == "" && (old || crowded) {
			runs, size = append(runs, run.ID), size-run.Stamp.Size
		}
	}
	return runs, unread
}
