"""What the tabs are drawn with. No widget here reads its text as markup."""
