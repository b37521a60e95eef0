// This program has GORM migrate related tables twice, and use them. Its arguments are the host and the port.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"gorm.io/driver/mysql"
	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

type Company struct {
	ID   uint
	Name string `gorm:"size:40;uniqueIndex;default:'none'"`
}

type User struct {
	gorm.Model
	Name      string `gorm:"size:40;not null;default:'new'"`
	Active    bool   `gorm:"default:true"`
	CompanyID *uint
	Company   *Company
	Cards     []Card     `gorm:"constraint:OnDelete:CASCADE"`
	Languages []Language `gorm:"many2many:user_languages"`
}

type Card struct {
	ID     uint
	Limit  float64 `gorm:"type:decimal(8,2)"`
	UserID uint
}

type Language struct {
	Code string `gorm:"primaryKey;size:2"`
}

// changes prints the statements that change a schema.
type changes struct{ logger.Interface }

func (changes) Trace(_ context.Context, _ time.Time, statement func() (string, int64), _ error) {
	if text, _ := statement(); strings.HasPrefix(text, "ALTER") || strings.HasPrefix(text, "CREATE") || strings.HasPrefix(text, "DROP") {
		fmt.Println("changed again:", text)
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	db, err := gorm.Open(mysql.Open(fmt.Sprintf("root@tcp(%s:%s)/gorm?parseTime=true", os.Args[1], os.Args[2])))
	must(err)
	models := []any{&Company{}, &User{}, &Card{}, &Language{}}
	must(db.AutoMigrate(models...))
	must(db.Create(&User{Name: "Zoë", Company: &Company{Name: "Acme"}, Cards: []Card{{Limit: 1.5}, {Limit: 2}}, Languages: []Language{{"en"}, {"fr"}}}).Error)
	must(db.Session(&gorm.Session{Logger: changes{logger.Discard}}).AutoMigrate(models...))

	var user User
	must(db.Joins("Company").Preload("Cards").Preload("Languages").First(&user, "users.name = ?", "zoe").Error)
	fmt.Println(user.Name, user.Company.Name, len(user.Cards), len(user.Languages))
	must(db.Model(&user).Association("Languages").Clear())
	must(db.Unscoped().Delete(&user).Error)
	var cards int64
	must(db.Model(&Card{}).Count(&cards).Error)
	fmt.Println("cards", cards)
}
