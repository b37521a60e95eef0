//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
)

// Status has the protocol's flags for the state of a session. Drivers decide by them whether to turn
// autocommit off, and whether a COMMIT or a ROLLBACK need be sent at all.
type Status uint16

const statusReadOnly Status = 0x2000

// InitialStatus returns that of a session that would begin now.
func InitialStatus() Status {
	if _, on, _ := sql.SystemVariables.GetGlobal(sql.AutoCommitSessionVar); on == int8(1) {
		return mysql.ServerStatusAutocommit
	}
	return 0
}

// Status may also be called while the running statement produces rows.
func (s *Session) Status() (status Status) {
	autocommit := s.switchedOn(sql.AutoCommitSessionVar)
	if autocommit {
		status |= mysql.ServerStatusAutocommit
	}
	if s.GetIgnoreAutoCommit() || !autocommit && s.begun.Load() {
		status |= mysql.ServerInTransaction
		if s.readOnly() {
			status |= statusReadOnly
		}
	}
	return status
}
