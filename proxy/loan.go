package proxy

import (
	"bytes"
	"errors"
	"io"
	"sync"
)

// A loan is a request body in memory that its owner will reuse. An HTTP
// transport may still be reading a body when the response has come.
type loan struct {
	data []byte

	mu     sync.Mutex
	shared bool // data is not a copy
	ended  bool
}

// lend copies a small body, which the transport then sends in one write with the headers.
func lend(data []byte) *loan {
	if len(data) < 32<<10 {
		return &loan{data: bytes.Clone(data)}
	}
	return &loan{data: data, shared: true}
}

func (l *loan) open() (io.ReadCloser, error) {
	if !l.shared {
		return io.NopCloser(bytes.NewReader(l.data)), nil
	}
	return io.NopCloser(&loanReader{l, l.data}), nil
}

// end returns once nothing reads the data any more.
func (l *loan) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended = true
}

var errLoanEnded = errors.New("the request has ended")

type loanReader struct {
	loan *loan
	rest []byte
}

func (r *loanReader) Read(p []byte) (int, error) {
	r.loan.mu.Lock()
	defer r.loan.mu.Unlock()
	if len(r.rest) == 0 {
		return 0, io.EOF
	}
	if r.loan.ended {
		return 0, errLoanEnded
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

// WriteTo saves a copy.
func (r *loanReader) WriteTo(w io.Writer) (int64, error) {
	r.loan.mu.Lock()
	defer r.loan.mu.Unlock()
	if r.loan.ended {
		return 0, errLoanEnded
	}
	n, err := w.Write(r.rest)
	r.rest = r.rest[n:]
	return int64(n), err
}
