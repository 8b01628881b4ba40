package pgstore

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Version is that of this release's schema.
func Version() int { return len(migrations()) }

// MigrateFurther migrates as a later release would, which has one more step.
func MigrateFurther(ctx context.Context, url, step string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer hangUp(conn)
	return migrate(ctx, conn, append(migrations(), step))
}
