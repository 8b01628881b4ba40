package recorder

import (
	"context"
	"io"
)

// A backend keeps journals and small named files. Missing things are reported
// as fs.ErrNotExist. It knows nothing of what the bytes mean, and is safe for
// concurrent use, also by several processes. A wait for any lock ends after
// [filelock.Wait], with an ErrBusy that names the holder.
type backend interface {
	// journal returns a handle on a run's journal, which need not exist yet.
	journal(run string) log
	// runs lists the runs that have a journal.
	runs() ([]string, error)
	// remove deletes a run's journal and all files under RunFile(run, "").
	remove(run string) error

	get(name string) ([]byte, error)
	// put writes a file whole and durably, or not at all. Unless replace is
	// set, a file that exists is an fs.ErrExist.
	put(name string, data []byte, replace bool) error
	// create is like put without replace, for a file that is large.
	create(name string, write func(io.Writer) error) error
	// delete removes a file, if it exists.
	delete(name string) error
	// list returns the sorted names of the files directly in a folder, without the folder.
	list(folder string) ([]string, error)
	// lock takes a named lock that is dropped if the process dies. Unless wait
	// is set, it returns ErrBusy at once if the lock is taken.
	lock(name string, wait bool) (unlock func(), err error)
	// enter notes that this process takes part in a run, until it calls leave or
	// dies. If no other does by then, leave calls last while newcomers wait.
	enter(run string) (leave func(last func() error) error, err error)

	// ping reports whether the backend can be written.
	ping(ctx context.Context) error
	close() error
}

// A log is a handle on one journal. Lines carry no line feed, except in append's data.
type log interface {
	// lock locks the journal against all writers until unlock, and returns a
	// reader of every line so far, and their end. Unless create is set, a missing
	// journal is an fs.ErrNotExist. A handle holds one lock at a time.
	lock(create bool) (lines, Cursor, error)
	// append adds whole lines, at most once under a lock, and returns the new
	// end. On an error nothing is appended.
	append(data []byte) (Cursor, error)
	unlock()
	// view calls read with a reader of the complete lines, without locking.
	view(read func(lines) error) error
	// sync makes what was appended durable.
	sync() error
	// wait returns when the journal may have grown, or ctx has ended.
	wait(ctx context.Context)
	close() error
}

// A lines reads a journal.
type lines interface {
	// from visits each line after a cursor, with the cursor after that line. A
	// cursor past the end is an error. A line is valid only during its visit.
	from(start Cursor, visit func(line []byte, next Cursor) error) error
	// last returns the cursor before the last line that matches, or 0 if there
	// is none. match may get only the line's first 1024 bytes.
	last(match func(start []byte) bool) (Cursor, error)
}
